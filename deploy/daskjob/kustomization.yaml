apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - daskjob.yaml
  - janitor.yaml
  - operator-access.yaml
configMapGenerator:
  - name: eegdask-janitor
    files:
      - janitor.py
configurations:
  - references.yaml
images:
  - name: eegdask
    newName: eegdask  # where you pushed it
    newTag: 0.3.0
