# The janitor may touch this run's own objects alone.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: eegdask-janitor
rules:
  - {apiGroups: [""], resources: [secrets], resourceNames: [eegdask-key], verbs: [get, patch, delete]}
  - {apiGroups: [""], resources: [pods], resourceNames: [eegdask-runner], verbs: [get, delete]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskjobs], resourceNames: [eegdask], verbs: [get]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskjobs/status], resourceNames: [eegdask], verbs: [patch]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskclusters], resourceNames: [eegdask], verbs: [get, delete]}
