# A standing cluster for `rsim submit`. Needs KubeRay 1.5.1 or later, which puts the token in a
# Secret named after the cluster. Set `image` to where you pushed the build of deploy/Dockerfile.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: rsim
spec:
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
