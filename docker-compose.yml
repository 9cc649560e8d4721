# A Kafka broker, simulated sensors, and foreflow with its live page at http://localhost:8080.
#
#   docker compose up
#   docker compose --profile cluster up --scale foreflow=0    # two processes instead of one
#
# .env.example lists the settings. See also docs/deployment.md.

x-service: &service
  restart: unless-stopped
  stop_grace_period: 1m
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

x-program: &program
  <<: *service
  build:
    context: .
    args:
      BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-bookworm}
      RUN_IMAGE: ${RUN_IMAGE:-debian:bookworm-slim}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    topics: { condition: service_completed_successfully }
    # Makes `down` stop the broker last. It ignores dependencies through the exited `topics`.
    kafka: { condition: service_started }

x-forecaster: &forecaster
  <<: *program
  volumes:
    - state:/var/lib/foreflow
  # An empty value keeps the default of the pipeline file or of librdkafka.
  environment:
    BROKERS: ${BROKERS:-kafka:19092}
    INPUT_TOPIC: ${INPUT_TOPIC:-}
    OUTPUT_TOPIC: ${OUTPUT_TOPIC:-}
    REJECTS_TOPIC: ${REJECTS_TOPIC:-}
    FOREFLOW_KAFKA_SECURITY_PROTOCOL: ${FOREFLOW_KAFKA_SECURITY_PROTOCOL:-}
    FOREFLOW_KAFKA_SASL_MECHANISM: ${FOREFLOW_KAFKA_SASL_MECHANISM:-}
    FOREFLOW_KAFKA_SASL_USERNAME: ${FOREFLOW_KAFKA_SASL_USERNAME:-}
    FOREFLOW_KAFKA_SASL_PASSWORD: ${FOREFLOW_KAFKA_SASL_PASSWORD:-}
    FOREFLOW_KAFKA_SSL_CA_PEM: ${FOREFLOW_KAFKA_SSL_CA_PEM:-}
    FOREFLOW_KAFKA_SSL_CERTIFICATE_PEM: ${FOREFLOW_KAFKA_SSL_CERTIFICATE_PEM:-}
    FOREFLOW_KAFKA_SSL_KEY_PEM: ${FOREFLOW_KAFKA_SSL_KEY_PEM:-}
    FOREFLOW_KAFKA_SSL_KEY_PASSWORD: ${FOREFLOW_KAFKA_SSL_KEY_PASSWORD:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_METHOD: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_METHOD:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_TOKEN_ENDPOINT_URL:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_CLIENT_ID: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_CLIENT_ID:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_CLIENT_SECRET: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_CLIENT_SECRET:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_SCOPE: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_SCOPE:-}
    FOREFLOW_KAFKA_SASL_OAUTHBEARER_EXTENSIONS: ${FOREFLOW_KAFKA_SASL_OAUTHBEARER_EXTENSIONS:-}
    FOREFLOW_KAFKA_HTTPS_CA_PEM: ${FOREFLOW_KAFKA_HTTPS_CA_PEM:-}
    FOREFLOW_REGISTRY_CREDENTIALS: ${FOREFLOW_REGISTRY_CREDENTIALS:-}
    FOREFLOW_API_TOKEN: ${FOREFLOW_API_TOKEN:-}

# DEMO=0 disables the services that use this anchor.
x-demo: &demo
  replicas: ${DEMO:-1}

services:
  kafka:
    <<: *service
    image: apache/kafka:4.4.0
    deploy: *demo
    hostname: kafka
    ports:
      - 127.0.0.1:${KAFKA_PORT:-9092}:9092
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      CLUSTER_ID: Zm9yZWZsb3ctY29tcG9zZQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:29093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: NETWORK
      KAFKA_LISTENERS: CONTROLLER://:29093,NETWORK://:19092,HOST://:9092
      KAFKA_ADVERTISED_LISTENERS: NETWORK://kafka:19092,HOST://127.0.0.1:${KAFKA_PORT:-9092}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,NETWORK:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The defaults need three brokers.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG4J_ROOT_LOGLEVEL: WARN
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 30s
      start_period: 2m

  # Retention is by size and not by age, so no message expires while the stack is down.
  topics:
    image: apache/kafka:4.4.0
    deploy: *demo
    depends_on:
      kafka: { condition: service_healthy }
    command:
      - bash
      - -ec
      - |
        for topic in readings bars forecasts rejects; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists \
            --topic $$topic --partitions 6 --replication-factor 1 --config retention.ms=-1 \
            --config retention.bytes=134217728 --config segment.bytes=33554432
        done

  # The demo broker's address is hard-coded here, so the feeder can never write to your own cluster.
  feeder:
    <<: *program
    deploy: *demo
    command: >-
      generate --live --keys ${FEED_KEYS:-5000} --rate ${FEED_RATE:-2500} --history ${FEED_HISTORY:-150}
      -o kafka://kafka:19092/readings -X compression.type=lz4
    healthcheck: { disable: true }

  foreflow:
    <<: *forecaster
    command: run --config /etc/foreflow/${PIPELINE:-sensors}.toml --listen 0.0.0.0:8080 ${FLAGS:-}
    ports:
      - 127.0.0.1:${PAGE_PORT:-8080}:8080

  # This service publishes the same port as `foreflow`, so that the two cannot run at once.
  foreflow-0:
    <<: *forecaster
    profiles: [cluster]
    command: >-
      run --config /etc/foreflow/${PIPELINE:-sensors}.toml --listen 0.0.0.0:8080 ${FLAGS:-}
      --hosts foreflow-0:2101,foreflow-1:2101 --process 0
    ports:
      - 127.0.0.1:${PAGE_PORT:-8080}:8080

  foreflow-1:
    <<: *forecaster
    profiles: [cluster]
    command: >-
      run --config /etc/foreflow/${PIPELINE:-sensors}.toml --listen 0.0.0.0:8080 ${FLAGS:-}
      --hosts foreflow-0:2101,foreflow-1:2101 --process 1
    ports:
      - 127.0.0.1:${SECOND_PAGE_PORT:-8081}:8080

volumes:
  kafka:
  state:
