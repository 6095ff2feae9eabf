# One batch run on a cluster of its own, which the operator removes when the run ends.
# To resume a run that failed, delete the job and apply it again.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: heatfield-run
spec:
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: &image heatfield:0.1.0
              command: [dask, worker]
              # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
              args:
                - --name=$(DASK_WORKER_NAME)
                - --host=$(POD_IP)
                - --dashboard-address=$(POD_IP):0
                - --nthreads=1
                - --memory-limit=2GiB  # the same as the container's limit
              env:
                - name: POD_IP
                  valueFrom:
                    fieldRef: {fieldPath: status.podIP}
              envFrom:
                - secretRef: {name: heatfield-storage}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: &container-security
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: scheduler
              image: *image
              command: [dask, scheduler]
              args: [--host=0.0.0.0, --port=8786, "--dashboard-address=0.0.0.0:8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: 500m, memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: *container-security
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: heatfield-run
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
  job:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: runner
          image: *image
          # It finds the scheduler through DASK_SCHEDULER_ADDRESS, and waits for it.
          command: [heatfield, run]
          args: [/etc/heatfield/heatfield.toml, --wait=600]
          envFrom:
            - secretRef: {name: heatfield-storage}
          volumeMounts:
            - {name: settings, mountPath: /etc/heatfield, readOnly: true}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: *container-security
      volumes:
        - name: settings
          configMap: {name: heatfield-settings}
