# Only this run's pods may reach its scheduler and workers, which then ask for the run's key.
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
