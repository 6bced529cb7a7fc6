apiVersion: apps/v1
kind: Deployment
metadata:
  name: eegdask-worker
spec:
  # No `replicas`, so that applying again keeps what `kubectl scale` has set. It starts at 1.
  selector:
    matchLabels: &labels
      dask.org/cluster-name: eegdask
      dask.org/component: worker
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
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
          envFrom:
            - secretRef: {name: eegdask-storage}
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://eegdask-scheduler:8786"}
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
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 20Gi}
