apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - scheduler.yaml
  - workers.yaml
  - runner.yaml
  - janitor-role.yaml
configMapGenerator:
  - name: eegdask-variant
    literals:
      - KIND=Job
images:
  - name: eegdask
    newName: eegdask  # where you pushed it
    newTag: 0.4.0.dev0
