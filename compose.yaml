# The service on a Dask cluster: docker compose up --build --scale worker=4
x-ouvol: &ouvol
  build:
    context: .
    args:
      EXTRAS: "[cluster]"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  networks: [cluster]

services:
  service:
    <<: *ouvol
    environment:
      OUVOL_SCHEDULER: tcp://scheduler:8786
      OUVOL_API_KEYS: ${OUVOL_API_KEYS:-}
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, cluster]
    stop_grace_period: 30s

  # Whoever reaches its port can run code on every worker, so it is never published.
  scheduler:
    <<: *ouvol
    command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      disable: true

  worker:
    <<: *ouvol
    command: [dask, worker, "tcp://scheduler:8786", --no-dashboard, --preload, ouvol.dask_worker]
    healthcheck:
      disable: true
    deploy:
      replicas: 2

networks:
  cluster:
    internal: true
