# What both ways of running share. Apply ../job or ../daskjob.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - janitor.yaml
  - key.yaml
  - network-policy.yaml
configMapGenerator:
  - name: eegdask-pipeline
    files:
      - pipeline.toml
  - name: eegdask-run
    literals:
      - DATA=s3://my-bucket/recordings
      - OUT=s3://my-bucket/results
  - name: eegdask-dask
    envs:
      - dask.env
  - name: eegdask-janitor
    files:
      - janitor.py
# Each name ends in a hash of the content, so an edit never reaches a run that has begun.
generatorOptions:
  immutable: true
  labels:
    dask.org/cluster-name: eegdask
