# The operator asks the scheduler to retire workers. Adjust the namespace to where it runs.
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
        - {port: 8786}
        - {port: 8787}
