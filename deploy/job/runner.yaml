apiVersion: batch/v1
kind: Job
metadata:
  name: eegdask-runner
  labels:
    dask.org/cluster-name: eegdask
spec:
  backoffLimit: 3  # each retry resumes
  activeDeadlineSeconds: 172800  # two days, for all tries together
  podFailurePolicy:
    rules:
      - action: Ignore  # an eviction or a preemption is no fault of the run, and costs no retry
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
      - action: FailJob  # a mistake in the input or the settings, which a retry would repeat
        onExitCodes: {containerName: runner, operator: In, values: [2]}
  podReplacementPolicy: Failed  # wait until the last runner has let go of the output
  template:
    metadata:
      labels:
        dask.org/cluster-name: eegdask
        dask.org/component: runner  # the operator would act on a `job-runner`
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: runner
          image: eegdask
          args:
            - eegdask
            - run
            - /mnt/pipeline/pipeline.toml
            - --data=$(DATA)
            - --out=$(OUT)
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --wait=600
          envFrom:
            - secretRef: {name: eegdask-storage}
            - configMapRef: {name: eegdask-run}
            - configMapRef: {name: eegdask-dask}
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://eegdask-scheduler:8786"}
          resources:
            requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 2Gi}
            limits: {memory: 2Gi, ephemeral-storage: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: pipeline, mountPath: /mnt/pipeline, readOnly: true}
            - {name: key, mountPath: /mnt/key, readOnly: true}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: 2Gi}
        - name: pipeline
          configMap: {name: eegdask-pipeline}
        - name: key  # naming the item makes the pod wait until the janitor has made it
          secret: {secretName: eegdask-key, items: [{key: key.pem, path: key.pem, mode: 0440}]}
