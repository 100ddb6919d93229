# Every optional part of the chart, switched on.
image: { repository: registry.example.com/densewatch, tag: "1.2" }
imagePullSecrets: [{ name: registry }]
config:
  window: { length: 1h, step: 10m }
  detection:
    exclude_tags: ["#ad*"]
    overrides:
      "#kpop*": { min_size: 100 }
  limits: { live_tags: 2000000 }
  kafka:
    bootstrap_servers: [kafka-0.example.com:9093, kafka-1.example.com:9093]
    group_id: watchers
    input_topics: [posts, replies]
    properties:
      security.protocol: SASL_SSL
      sasl.mechanism: SCRAM-SHA-512
      ssl.ca.location: /etc/densewatch/tls/ca.crt
  metrics: { port: 9200 }
secrets:
  seed: { name: densewatch, key: seed }
  kafkaProperties:
    sasl.username: { name: kafka-user, key: username }
    sasl.password: { name: kafka-user, key: password }
  tls: kafka-ca
inputTopic: { create: false }
podDisruptionBudget: { maxUnavailable: 25% }
keda: { enabled: true, authenticationRef: kafka-user }
forwarder:
  alertmanager:
    urls: ["http://alertmanager-0.alertmanager:9093", "http://alertmanager-1.alertmanager:9093"]
    labels: { team: trust }
  webhook:
    urlSecret: { name: densewatch, key: webhook }
  tags: ["#vote*"]
feed:
  url: wss://jetstream.example.com/subscribe
serviceMonitor: { enabled: true, labels: { release: prometheus } }
prometheusRule: { enabled: true, labels: { release: prometheus } }
dashboard: { enabled: true }
networkPolicy:
  enabled: true
  metricsFrom:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
  egress:
    - ports: [{ port: 9093 }, { port: 443 }]
serviceAccountName: densewatch
extraEnv: [{ name: TZ, value: UTC }]
podAnnotations: { example.com/owner: trust }
podLabels: { team: trust }
priorityClassName: high
nodeSelector: { kubernetes.io/os: linux }
tolerations: [{ key: streaming, operator: Exists }]
affinity:
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 1
        podAffinityTerm: { topologyKey: kubernetes.io/hostname }
topologySpreadConstraints:
  - { maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway }
