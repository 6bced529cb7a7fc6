apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - scheduler.yaml
  - workers.yaml
  - runner.yaml
images:
  - name: eegdask
    newName: eegdask  # where you pushed it
    newTag: 0.3.0
