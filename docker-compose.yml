x-patience: &patience
  interval: 5s
  timeout: 3s
  retries: 24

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
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:19464/metrics').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      <<: *patience
    depends_on:
      jaeger: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.13.1
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      # Together these make each alert's runbook_url a link that works.
      - --web.external-url=http://localhost:9090
      - --web.user-assets=/etc/prometheus/docs
    volumes:
      - ./docs:/etc/prometheus/docs:ro
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./dashboards/alerts.yml:/etc/prometheus/dashboards/alerts.yml:ro
    extra_hosts:
      - host.docker.internal:host-gateway
    ports:
      - 127.0.0.1:9090:9090
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:9090/-/ready']
      <<: *patience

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
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:9093/-/ready']
      <<: *patience

  jaeger:
    image: jaegertracing/jaeger:2.19.0
    environment:
      JAEGER_LISTEN_HOST: 0.0.0.0
    ports:
      - 127.0.0.1:16686:16686
      - 127.0.0.1:4318:4318
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:16686/']
      <<: *patience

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
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:3000/api/health']
      <<: *patience
    depends_on:
      prometheus: { condition: service_healthy }
      jaeger: { condition: service_healthy }
