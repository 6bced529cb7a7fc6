# Where a DaskJob names ConfigMaps, so that kustomize adds their hashes there too.
nameReference:
  - kind: ConfigMap
    fieldSpecs:
      - {kind: DaskJob, path: spec/job/spec/volumes/configMap/name}
      - {kind: DaskJob, path: spec/job/spec/containers/envFrom/configMapRef/name}
      - {kind: DaskJob, path: spec/cluster/spec/scheduler/spec/containers/envFrom/configMapRef/name}
      - {kind: DaskJob, path: spec/cluster/spec/worker/spec/containers/envFrom/configMapRef/name}
