# The demo: `docker compose up`, then open the link that it prints. See docs/containers.md.
# Generated: python -m dnadmm_cli.deploy.demo_file > docker-compose.yml
services:
  setup:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    pull_policy: never
    build:
      context: "."
      args:
        BASE: "${DNADMM_BASE:-python:3.11-slim}"
    entrypoint: [python3, "-m", dnadmm_cli.deploy.demo_setup]
    command: ["${DNADMM_PORT:-8000}"]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
    - study:/setup/study
    - ca:/setup/certs/ca
    - coordinator-tls:/setup/certs/coordinator
    - agent-north-tls:/setup/certs/agent-north
    - agent-east-tls:/setup/certs/agent-east
    - agent-south-tls:/setup/certs/agent-south
    - agent-west-tls:/setup/certs/agent-west
    - agent-north-data:/setup/data/agent-north
    - agent-east-data:/setup/data/agent-east
    - agent-south-data:/setup/data/agent-south
    - agent-west-data:/setup/data/agent-west
    - ./out:/setup/out
    - ./docker-compose.yml:/setup/docker-compose.yml:ro
  coordinator:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python3, "-m", dnadmm_cli.deploy.supervisor]
    command:
    - coordinator
    - /study/study.toml
    - --state=/out
    - "--dashboard=0.0.0.0:${DNADMM_PORT:-8000}"
    - --token-file=/tls/token
    - --stay
    - --listen=0.0.0.0:7000
    - --tls=/tls
    healthcheck:
      test: [CMD, dnadmm, probe, "127.0.0.1:7000", --tls=/tls]
      interval: "10s"
      timeout: "20s"
      start_period: "60s"
    networks: [study, dashboard]
    ports: ["127.0.0.1:${DNADMM_PORT:-8000}:${DNADMM_PORT:-8000}"]
    pull_policy: never
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
    - study:/study:ro
    - coordinator-tls:/tls:ro
    - ./out/coordinator:/out
  agent-north:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python3, "-m", dnadmm_cli.deploy.supervisor]
    command:
    - agent
    - --name=north
    - --data=/data/table
    - --study=/study/study.toml
    - --out=/out
    - --coordinator=coordinator:7000
    - --advertise=agent-north:7000
    - --listen=0.0.0.0:7000
    - --tls=/tls
    healthcheck:
      test: [CMD, dnadmm, probe, "127.0.0.1:7000", --tls=/tls]
      interval: "10s"
      timeout: "20s"
      start_period: "60s"
    networks: [study]
    pull_policy: never
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
    - agent-north-data:/data:ro
    - study:/study:ro
    - agent-north-tls:/tls:ro
    - ./out/agent-north:/out
  agent-east:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python3, "-m", dnadmm_cli.deploy.supervisor]
    command:
    - agent
    - --name=east
    - --data=/data/table
    - --study=/study/study.toml
    - --out=/out
    - --coordinator=coordinator:7000
    - --advertise=agent-east:7000
    - --listen=0.0.0.0:7000
    - --tls=/tls
    healthcheck:
      test: [CMD, dnadmm, probe, "127.0.0.1:7000", --tls=/tls]
      interval: "10s"
      timeout: "20s"
      start_period: "60s"
    networks: [study]
    pull_policy: never
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
    - agent-east-data:/data:ro
    - study:/study:ro
    - agent-east-tls:/tls:ro
    - ./out/agent-east:/out
  agent-south:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python3, "-m", dnadmm_cli.deploy.supervisor]
    command:
    - agent
    - --name=south
    - --data=/data/table
    - --study=/study/study.toml
    - --out=/out
    - --coordinator=coordinator:7000
    - --advertise=agent-south:7000
    - --listen=0.0.0.0:7000
    - --tls=/tls
    healthcheck:
      test: [CMD, dnadmm, probe, "127.0.0.1:7000", --tls=/tls]
      interval: "10s"
      timeout: "20s"
      start_period: "60s"
    networks: [study]
    pull_policy: never
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
    - agent-south-data:/data:ro
    - study:/study:ro
    - agent-south-tls:/tls:ro
    - ./out/agent-south:/out
  agent-west:
    image: "${DNADMM_IMAGE:-dn-admm}"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    entrypoint: [python3, "-m", dnadmm_cli.deploy.supervisor]
    command:
    - agent
    - --name=west
    - --data=/data/table
    - --study=/study/study.toml
    - --out=/out
    - --coordinator=coordinator:7000
    - --advertise=agent-west:7000
    - --listen=0.0.0.0:7000
    - --tls=/tls
    healthcheck:
      test: [CMD, dnadmm, probe, "127.0.0.1:7000", --tls=/tls]
      interval: "10s"
      timeout: "20s"
      start_period: "60s"
    networks: [study]
    pull_policy: never
    depends_on:
      setup:
        condition: service_completed_successfully
    volumes:
    - agent-west-data:/data:ro
    - study:/study:ro
    - agent-west-tls:/tls:ro
    - ./out/agent-west:/out
networks:
  study:
    internal: true
  dashboard: {}
volumes:
  study: {}
  ca: {}
  coordinator-tls: {}
  agent-north-tls: {}
  agent-east-tls: {}
  agent-south-tls: {}
  agent-west-tls: {}
  agent-north-data: {}
  agent-east-data: {}
  agent-south-data: {}
  agent-west-data: {}
