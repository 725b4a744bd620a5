# docker compose -f compose/compose.yaml up --build
#
# Never deploy this file as a Swarm stack, which would open its loopback ports everywhere: use stack.yaml.
#
# docs/guides/compose.md explains the settings. The three services may start in any order: the aggregator reads the
# scenario and makes the secrets, and the other two follow what it leaves in their volumes.

x-locked-down: &locked-down
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-thermofleet: &thermofleet
  <<: *locked-down
  build:
    context: ..
    dockerfile: compose/Dockerfile
  depends_on: [broker]
  # While the broker is down, its name must not lead to some broker.example.com of the host's network.
  dns_search: ["."]
  healthcheck:
    test: [CMD, python, -P, -m, thermofleet.compose.health]
    interval: 10s
    timeout: 10s
    start_period: 2m

services:
  broker:
    <<: *locked-down
    image: eclipse-mosquitto:2
    labels: {thermofleet.role: broker}
    user: "1883:1883"
    read_only: true
    restart: on-failure:3
    ports: ["127.0.0.1:${THERMOFLEET_BROKER_PORT:-18830}:1883"]
    volumes: ["for-broker:/for-broker:ro"]
    command:
      - sh
      - -c
      - |
        # Runs Mosquitto once it has a configuration, and afresh when the checksum on its first line changes.
        follow() {
          while sleep 0.2; do
            [ -z "$$pid" ] || [ -d "/proc/$$pid" ] || return
            [ -f "$$1" ] && read -r checksum <"$$1" && [ "$$checksum" != "$$running" ] || continue
            [ -z "$$pid" ] || { echo "The new run needs other settings"; kill "$$pid"; wait "$$pid"; }
            echo "Starting Mosquitto"
            /usr/sbin/mosquitto -c "$$1" &
            pid=$$! running=$$checksum
          done
        }
        # Over TLS it logs an error for each agent that hangs up.
        quieten() {
          while read -r line; do
            case $$line in *"unexpected eof"*) ;; *) echo "$$line" ;; esac
          done
        }
        ulimit -n 1048576 2>/dev/null || ulimit -n "$$(ulimit -Hn)"
        trap 'exit 0' TERM INT
        follow /for-broker/mosquitto.conf 2>&1 | quieten &
        wait
        exit 1
    # Healthy means that it answers in MQTT, and turns away a client with no password.
    healthcheck:
      test:
        - CMD-SHELL
        - >-
          [ ! -f /for-broker/certificate.pem ] || tls="--cafile /for-broker/certificate.pem";
          mosquitto_pub -h localhost -p 1883 -V mqttv311 $$tls -t health -n 2>&1 | grep -qi "not authori"
      interval: 5s
      timeout: 10s
      start_period: 2m

  aggregator:
    <<: *thermofleet
    labels: {thermofleet.role: aggregator}
    command: [python, -P, -m, thermofleet.compose, aggregator]
    # Root only to write the secrets to the volumes. It then becomes the owner of the checkout, whose files the run's are.
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    working_dir: /inputs
    environment:
      THERMOFLEET_SCENARIO: ${THERMOFLEET_SCENARIO:-paper}
      THERMOFLEET_AGENTS: ${THERMOFLEET_AGENTS:-}
      THERMOFLEET_ROUNDS: ${THERMOFLEET_ROUNDS:-}
      THERMOFLEET_SPEED: ${THERMOFLEET_SPEED:-}
      THERMOFLEET_DROP: ${THERMOFLEET_DROP:-}
      THERMOFLEET_FLAGS: ${THERMOFLEET_FLAGS:-}
      THERMOFLEET_TLS: ${THERMOFLEET_TLS:-off}
      THERMOFLEET_DASHBOARD: ${THERMOFLEET_DASHBOARD:-on}
      THERMOFLEET_DASHBOARD_PORT: ${THERMOFLEET_DASHBOARD_PORT:-8050}
    ports: ["127.0.0.1:${THERMOFLEET_DASHBOARD_PORT:-8050}:${THERMOFLEET_DASHBOARD_PORT:-8050}"]
    volumes:
      - .:/checkout:ro
      - ${THERMOFLEET_INPUTS:-..}:/inputs:ro
      - ${THERMOFLEET_RUNS:-../runs}:/runs
      - credentials:/credentials
      - for-broker:/for-broker
      - for-agents:/for-agents

  agents:
    <<: *thermofleet
    labels: {thermofleet.role: agents}
    command: [python, -P, -m, thermofleet.compose, agents]
    read_only: true
    restart: on-failure:3
    deploy: {replicas: 4}
    volumes: ["for-agents:/for-agents:ro"]

volumes:
  credentials: {}
  for-broker: {}
  for-agents: {}
