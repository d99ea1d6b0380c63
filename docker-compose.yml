# A simulated plant and everything around the service. Run deploy/make-secrets once before starting it.
services:
  gradeline:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      postgres:
        condition: service_healthy
      mosquitto:
        condition: service_started
    ports: ["127.0.0.1:8080:8080"]
    secrets: [database_url, admin_token, prometheus_token]
    volumes:
      - ./deploy/service.toml:/config/deploy/service.toml:ro
      - ./examples:/config/examples:ro
      - gradeline:/data
    command: [serve, /config/deploy/service.toml]

  simulator:
    build: .
    restart: on-failure
    depends_on: [mosquitto]
    healthcheck:
      disable: true
    volumes: ["./examples:/examples:ro"]
    command: [simulate, /examples/crude.toml, /examples/leak.toml, --hours, "24", --serve, "mqtt://mosquitto:1883"]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: gradeline
      POSTGRES_PASSWORD_FILE: /run/secrets/database_password
    secrets: [database_password]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gradeline]
      interval: 5s
    volumes: ["postgres:/var/lib/postgresql/data"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [prometheus_token]
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
    secrets: [grafana_password]
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/gradeline.yml:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/gradeline.json:ro

secrets:
  admin_token: {file: ./deploy/secrets/admin_token}
  database_password: {file: ./deploy/secrets/database_password}
  database_url: {file: ./deploy/secrets/database_url}
  grafana_password: {file: ./deploy/secrets/grafana_password}
  prometheus_token: {file: ./deploy/secrets/prometheus_token}

volumes:
  gradeline:
  mosquitto:
  postgres:
  prometheus:
