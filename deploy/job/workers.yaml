# A Job, for the same reason as the scheduler.
apiVersion: batch/v1
kind: Job
metadata:
  name: eegdask-worker
  labels: &labels
    dask.org/cluster-name: eegdask
    dask.org/component: worker
spec:
  # No `parallelism`, so that applying again keeps the number that you have set. It starts at 1.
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
        - name: worker
          image: eegdask
          args:
            - dask
            - worker
            - $(DASK_SCHEDULER_ADDRESS)
            - --nthreads=1
            - --memory-limit=2GiB  # keep equal to the limit below
            - --local-directory=/tmp/spill
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          envFrom:
            - secretRef: {name: eegdask-storage}
            - configMapRef: {name: eegdask-dask}
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://eegdask-scheduler:8786"}
          resources:
            # Disk beyond the request is for spilling, and is used only where the node has it.
            requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 2Gi}
            limits: {memory: 2Gi, ephemeral-storage: 20Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: key, mountPath: /mnt/key, readOnly: true}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 20Gi}
        - name: key  # naming the item makes the pod wait until the janitor has made it
          secret: {secretName: eegdask-key, items: [{key: key.pem, path: key.pem, mode: 0440}]}
