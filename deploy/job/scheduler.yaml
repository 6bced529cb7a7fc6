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
  activeDeadlineSeconds: 172800  # as the runner's, in case the janitor cannot run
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
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: eegdask
          args:
            - dask
            - scheduler
            - --port=8786
            - --protocol=tls
            - --no-dashboard
            - --dashboard-address=:8787
          envFrom:
            - configMapRef: {name: eegdask-dask}
          ports:
            - {name: tls-comm, containerPort: 8786}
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
            - {name: key, mountPath: /mnt/key, readOnly: true}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 1Gi}
        - name: key  # naming the item makes the pod wait until the janitor has made it
          secret: {secretName: eegdask-key, items: [{key: key.pem, path: key.pem, mode: 0440}]}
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
    - {name: tls-comm, port: 8786, targetPort: tls-comm}
