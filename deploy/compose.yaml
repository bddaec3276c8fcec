# Three nodes on one machine, on 127.0.0.1:7400 to 7402. docs/reference/deployment.md says how to make the secret.
name: quorate

x-environment: &environment
  QUORATE_ISSUER: ${QUORATE_ISSUER:-http://127.0.0.1:7400}
  QUORATE_PEERS: n1=n1:7500,n2=n2:7500,n3=n3:7500
  QUORATE_SECRET_FILE: /run/secrets/cluster-secret
  QUORATE_BOOTSTRAP_PASSWORD: ${QUORATE_BOOTSTRAP_PASSWORD:-}

x-node: &node
  image: quorate:0.2.0
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 45s
  secrets: [cluster-secret]
  read_only: true
  tmpfs: ["/run/quorate:uid=10001,gid=10001,mode=0700"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    core: 0
  healthcheck:
    test: [CMD, quorate, probe]
    interval: 5s
    timeout: 3s
    start_period: 1m

services:
  n1:
    <<: *node
    environment: { <<: *environment, QUORATE_NAME: n1 }
    ports: ["127.0.0.1:7400:7400"]
    volumes: ["n1:/var/lib/quorate"]
  n2:
    <<: *node
    environment: { <<: *environment, QUORATE_NAME: n2 }
    ports: ["127.0.0.1:7401:7400"]
    volumes: ["n2:/var/lib/quorate"]
  n3:
    <<: *node
    environment: { <<: *environment, QUORATE_NAME: n3 }
    ports: ["127.0.0.1:7402:7400"]
    volumes: ["n3:/var/lib/quorate"]

volumes:
  n1: {}
  n2: {}
  n3: {}

secrets:
  cluster-secret:
    file: secrets/cluster.secret
