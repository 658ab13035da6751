services:
  demo:
    build:
      context: .
      dockerfile: examples/demo/Dockerfile
    init: true
    environment:
      POSTCANCEL_HOST: 0.0.0.0
      POSTCANCEL_PORT: '19464'
      POSTCANCEL_TOKEN: ${POSTCANCEL_TOKEN:-demo}
      OTEL_SERVICE_NAME: postcancel-demo
      OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
    ports:
      # Not 19464, which a service of your own on this machine will want.
      - 127.0.0.1:19460:19464
    depends_on: [jaeger]

  prometheus:
    image: prom/prometheus:v3.13.1
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./dashboards/alerts.yml:/etc/prometheus/dashboards/alerts.yml:ro
    extra_hosts:
      - host.docker.internal:host-gateway
    ports:
      - 127.0.0.1:9090:9090

  alertmanager:
    image: prom/alertmanager:v0.33.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    volumes:
      - ./dashboards/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
    extra_hosts:
      - host.docker.internal:host-gateway
    ports:
      - 127.0.0.1:9093:9093

  jaeger:
    image: jaegertracing/jaeger:2.19.0
    environment:
      JAEGER_LISTEN_HOST: 0.0.0.0
    ports:
      - 127.0.0.1:16686:16686
      - 127.0.0.1:4318:4318

  grafana:
    image: grafana/grafana:13.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/postcancel/dashboards/overview.json
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      GF_ANALYTICS_CHECK_FOR_UPDATES: 'false'
    volumes:
      - ./dashboards/provisioning:/etc/grafana/provisioning:ro
      - ./dashboards/overview.json:/etc/postcancel/dashboards/overview.json:ro
      - ./dashboards/route.json:/etc/postcancel/dashboards/route.json:ro
      - ./dashboards/cost.json:/etc/postcancel/dashboards/cost.json:ro
    ports:
      # Not 3000, for the same reason.
      - 127.0.0.1:3030:3000
    depends_on: [prometheus, jaeger]
