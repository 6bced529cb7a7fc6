apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - daskjob.yaml
  - operator-access.yaml
configurations:
  - references.yaml
images:
  - name: eegdask
    newName: eegdask  # where you pushed it
    newTag: 0.2.0
