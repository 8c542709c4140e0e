# A leader and a standby. It needs a ConfigMap and a Secret, both named keeper: see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: keeper
spec:
  # Two replicas need a PostgreSQL store, whose lease lets only one of them send.
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: keeper}
  template:
    metadata:
      labels: {app: keeper}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would add KEEPER_* variables
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: keeper}
      containers:
        - name: keeper
          image: perp-keeper:0.2.0  # as pushed to your registry
          args: [run]  # a dry run; to send transactions, [run, --live]
          env:
            - {name: KEEPER_LISTEN, value: "0.0.0.0:9464"}
            # Not writable, on purpose: on SQLite each replica would lead with a journal of its own.
            - {name: KEEPER_DATA_DIR, value: /etc/keeper}
            - {name: RPC_URL_FILE, value: /etc/keeper-secrets/rpc_url}
            - {name: KEEPER_KEY_FILE, value: /etc/keeper-secrets/keeper_key}
            - {name: DATABASE_URL_FILE, value: /etc/keeper-secrets/database_url}
            - {name: STREAMS_KEY_FILE, value: /etc/keeper-secrets/streams_key}
            - {name: STREAMS_SECRET_FILE, value: /etc/keeper-secrets/streams_secret}
          ports:
            - {name: http, containerPort: 9464}
          # A sync may take long, and a dead node is no reason to restart: those only fail /readyz.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/keeper, readOnly: true}
            - {name: secrets, mountPath: /etc/keeper-secrets, readOnly: true}
      volumes:
        - name: config
          configMap: {name: keeper}
        - name: secrets
          secret: {secretName: keeper, defaultMode: 0440}
---
# For Prometheus to find each replica, also one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: keeper
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: keeper}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keeper
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: keeper}
