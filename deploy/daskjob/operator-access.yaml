# Before it removes workers, the operator asks the scheduler's HTTP port which ones. Told 404, it
# chooses by itself. Without any answer it removes none. Adjust the namespace to where it runs.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eegdask-operator-access
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: eegdask
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
      ports:
        - {port: 8787}
