# docker stack deploy -c compose/stack.yaml thermofleet
#
# The fleet on Docker Swarm: three broker nodes, the aggregator, and replicated agents. docs/guides/swarm.md explains
# the image, the secrets and the settings. No port is published, and all traffic between tasks is TLS.
version: "3.8"

x-task: &task
  image: ${THERMOFLEET_IMAGE:-thermofleet}
  cap_drop: [ALL]
  read_only: true
  # While a task is down, its name must not lead to some broker-1.example.com of the host's network.
  dns_search: ["."]
  configs:
    - {source: scenario, target: /inputs/scenario.toml}
  volumes:
    - &scratch {type: tmpfs, target: /tmp}

x-deploy: &deploy
  # Clients hold one long connection to a named node, so a virtual IP would add nothing.
  endpoint_mode: dnsrr
  restart_policy: {condition: on-failure, delay: 2s}

x-broker: &broker
  <<: *task
  command: python -P -m thermofleet.compose broker /inputs/scenario.toml ${THERMOFLEET_FLAGS:-}
  secrets: [aggregator.password, device.key, certificate.pem, key.pem]
  deploy: *deploy

services:
  broker-1: {<<: *broker, hostname: broker-1}
  broker-2: {<<: *broker, hostname: broker-2}
  broker-3: {<<: *broker, hostname: broker-3}

  aggregator:
    <<: *task
    user: "${THERMOFLEET_USER:?set it to the owner of THERMOFLEET_RUNS, such as 1000:1000}"
    environment:
      # Each deployment has a folder of its own, in which a restarted task goes on.
      RUN: "/runs/swarm-{{.Service.ID}}"
    command:
      - sh
      - -c
      - |
        if [ -f "$$RUN/scenario.toml" ]; then folder=--resume; else folder=--out; fi
        exec thermofleet aggregator /inputs/scenario.toml ${THERMOFLEET_FLAGS:-} $$folder "$$RUN" \
          --speed ${THERMOFLEET_SPEED:-max} --hosts ${THERMOFLEET_HOSTS:-4} --wait 10min \
          --broker mqtts://broker-1,mqtts://broker-2,mqtts://broker-3 \
          --ca-file /run/secrets/certificate.pem --password-file /run/secrets/aggregator.password
    secrets: [aggregator.password, certificate.pem]
    volumes:
      - *scratch
      - type: bind
        source: ${THERMOFLEET_RUNS:?set it to the absolute path of a folder for runs}
        target: /runs
    deploy:
      <<: *deploy
      placement:
        constraints: ["node.hostname == ${THERMOFLEET_NODE:?set it to the machine that has THERMOFLEET_RUNS}"]

  agents:
    <<: *task
    # A host that comes back under its name gets its slice back.
    hostname: "agents-{{.Task.Slot}}"
    command: >-
      thermofleet agents /inputs/scenario.toml ${THERMOFLEET_FLAGS:-} --slice auto --wait 10min
      --broker mqtts://broker-1,mqtts://broker-2,mqtts://broker-3
      --ca-file /run/secrets/certificate.pem --device-key-file /run/secrets/device.key
    secrets: [device.key, certificate.pem]
    deploy:
      <<: *deploy
      replicas: ${THERMOFLEET_HOSTS:-4}

configs:
  scenario:
    file: ${THERMOFLEET_SCENARIO:-../thermofleet/scenario/built_in/paper.toml}

secrets:
  aggregator.password: {file: "${THERMOFLEET_SECRETS:-../secrets}/aggregator.password"}
  device.key: {file: "${THERMOFLEET_SECRETS:-../secrets}/device.key"}
  certificate.pem: {file: "${THERMOFLEET_SECRETS:-../secrets}/certificate.pem"}
  key.pem: {file: "${THERMOFLEET_SECRETS:-../secrets}/key.pem"}
