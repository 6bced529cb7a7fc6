# The operator sets DASK_WORKER_NAME and labels the pods. Its DASK_SCHEDULER_ADDRESS would be tcp://.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: eegdask
spec:
  job:
    spec:
      # With any other policy a failing runner restarts for ever.
      restartPolicy: Never
      activeDeadlineSeconds: 172800  # two days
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
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: eegdask
              args:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --memory-limit=2GiB  # keep equal to the limit below
                - --local-directory=/tmp/spill
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              envFrom:
                - secretRef: {name: eegdask-storage}
                - configMapRef: {name: eegdask-dask}
              env:
                - {name: DASK_SCHEDULER_ADDRESS, value: "tls://eegdask-scheduler:8786"}
              resources:
                # Disk beyond the request is for spilling, and is used only where the node has it.
                requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 2Gi}
                limits: {memory: 2Gi, ephemeral-storage: 20Gi}
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
                - {name: key, mountPath: /mnt/key, readOnly: true}
          volumes:
            - name: scratch
              emptyDir: {sizeLimit: 20Gi}
            - name: key  # naming the item makes the pod wait until the janitor has made it
              secret: {secretName: eegdask-key, items: [{key: key.pem, path: key.pem, mode: 0440}]}
      scheduler:
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: scheduler
              image: eegdask
              args:
                - dask
                - scheduler
                - --port=8786
                - --protocol=tls
                - --no-dashboard
                - --dashboard-address=:8787
              envFrom:
                - configMapRef: {name: eegdask-dask}
              ports:
                - {name: tls-comm, containerPort: 8786}
                - {name: http-dashboard, containerPort: 8787}
              readinessProbe:
                httpGet: {path: /health, port: http-dashboard}
              resources:
                requests: {cpu: "1", memory: 4Gi, ephemeral-storage: 1Gi}
                limits: {memory: 4Gi, ephemeral-storage: 1Gi}
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
                - {name: key, mountPath: /mnt/key, readOnly: true}
          volumes:
            - name: scratch
              emptyDir: {sizeLimit: 1Gi}
            - name: key  # naming the item makes the pod wait until the janitor has made it
              secret: {secretName: eegdask-key, items: [{key: key.pem, path: key.pem, mode: 0440}]}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: eegdask
            dask.org/component: scheduler
          ports:
            # The operator has no key. It finds no port named tcp-comm, and so does not try one.
            - {name: tls-comm, port: 8786, targetPort: tls-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
