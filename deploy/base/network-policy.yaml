# Whoever reaches a scheduler or a worker can run code on it, so only this run's pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eegdask
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: eegdask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: eegdask
