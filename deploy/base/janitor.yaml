# Makes the run's key, and removes it and the cluster after the run. Each variant adds its Role.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: eegdask-janitor
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: eegdask-janitor
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: eegdask-janitor}
subjects:
  - {kind: ServiceAccount, name: eegdask-janitor}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eegdask-janitor
spec:
  selector:
    matchLabels: &labels
      dask.org/component: janitor
  template:
    metadata:
      labels: *labels
    spec:
      serviceAccountName: eegdask-janitor
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: janitor
          image: eegdask
          args:
            - python
            - /mnt/janitor/janitor.py
            - /var/run/secrets/kubernetes.io/serviceaccount
            - $(KIND)
          envFrom:
            - configMapRef: {name: eegdask-variant}
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {memory: 64Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: script, mountPath: /mnt/janitor, readOnly: true}
      volumes:
        - name: script
          configMap: {name: eegdask-janitor}
