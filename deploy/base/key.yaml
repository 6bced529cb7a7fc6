# The janitor puts a new key here for each run. Until then, no pod that mounts it can start.
apiVersion: v1
kind: Secret
metadata:
  name: eegdask-key
  labels:
    dask.org/cluster-name: eegdask
type: Opaque
