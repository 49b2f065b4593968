# One run on a cluster of its own. Needs KubeRay 1.5.1 or later, and a PersistentVolumeClaim named
# rsim-data that holds the problem's files. Set `image` to where you pushed the build of
# deploy/Dockerfile.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rsim-run
spec:
  # Each retry gets a new cluster, and resumes from the checkpoint on the volume.
  entrypoint: rsim-run-or-resume /data/problem.toml /data/runs/rsim-run
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 120
      securityContext: &unprivileged
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      resources:
        requests: {cpu: 500m, memory: 512Mi}
        limits: {cpu: 500m, memory: 512Mi}
    headGroupSpec:
      # The Jobs API runs any code it is sent. Reach it with `kubectl port-forward`.
      serviceType: ClusterIP
      enableIngress: false
      rayStartParams:
        # No actors here: every worker waits on the driver, so it keeps the head's cores.
        num-cpus: "0"
      template:
        spec:
          securityContext: &non-root
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: &image rsim:local
              env: &ray
                # Otherwise a process that solves subproblems ends after a second without one.
                - {name: RAY_idle_worker_killing_time_threshold_ms, value: "600000"}
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              securityContext: *unprivileged
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: rsim-data}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            # Workers run models and have no use for the Kubernetes API.
            automountServiceAccountToken: false
            securityContext: *non-root
            containers:
              - name: worker
                image: *image
                env: *ray
                securityContext: *unprivileged
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
  submitterPodTemplate:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: *non-root
      containers:
        - name: submitter
          image: *image
          securityContext: *unprivileged
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
