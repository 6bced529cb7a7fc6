# The janitor may touch this run's own objects alone.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: eegdask-janitor
rules:
  - {apiGroups: [""], resources: [secrets], resourceNames: [eegdask-key], verbs: [get, patch, delete]}
  - {apiGroups: [batch], resources: [jobs], resourceNames: [eegdask-runner], verbs: [get]}
  - {apiGroups: [batch], resources: [jobs], resourceNames: [eegdask-scheduler, eegdask-worker], verbs: [get, patch, delete]}
