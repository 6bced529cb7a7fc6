# A Job, whose pods cannot be changed. A Deployment would roll a new image out under a live run.
apiVersion: batch/v1
kind: Job
metadata:
  name: eegdask-scheduler
  labels: &labels
    dask.org/cluster-name: eegdask
    dask.org/component: scheduler
spec:
  podReplacementPolicy: Failed  # never two behind one service
  completions: 1000000  # so that a pod which ends, for whatever reason, is replaced
  backoffLimit: 1000000
  activeDeadlineSeconds: 172800  # as the runner's
  template:
    metadata:
      labels: *labels
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: eegdask
          args:
            - dask
            - scheduler
            - --port=8786
            - --dashboard-address=:8787
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
          resources:
            requests: {cpu: "1", memory: 4Gi, ephemeral-storage: 1Gi}
            limits: {memory: 4Gi, ephemeral-storage: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: eegdask-scheduler
spec:
  type: ClusterIP
  selector:
    dask.org/cluster-name: eegdask
    dask.org/component: scheduler
  ports:
    - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
    - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
