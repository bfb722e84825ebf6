# Add this with another --file to demand TLS and a token of ttq's clients, and a password of Grafana's.
# docs/tasks/platforms.md says how to make the folder secrets/, so that the containers' user can read it.
services:
  coordinator:
    environment: {TTQ_CREDENTIALS: /etc/ttq}
    volumes: ["${TTQ_SECRETS:?Set TTQ_SECRETS to the absolute path of the folder that ttq credentials wrote}/coordinator:/etc/ttq:ro"]

  worker:
    environment: {TTQ_CREDENTIALS: /etc/ttq}
    volumes: ["${TTQ_SECRETS}/worker:/etc/ttq:ro"]

  grafana:
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "false"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "false"
      GF_SECURITY_ADMIN_PASSWORD: ${TTQ_GRAFANA_PASSWORD:?Set TTQ_GRAFANA_PASSWORD to a password for the user admin}
