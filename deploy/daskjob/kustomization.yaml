apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - daskjob.yaml
  - janitor-role.yaml
  - operator-access.yaml
configMapGenerator:
  - name: eegdask-variant
    literals:
      - KIND=DaskJob
configurations:
  - references.yaml
images:
  - name: eegdask
    newName: eegdask  # where you pushed it
    newTag: 0.4.0.dev0
