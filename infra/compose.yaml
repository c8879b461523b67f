# Daily production on one machine. See "Deployment" in docs/operations.md.
name: tecproc

x-tecproc: &tecproc
  image: tecproc
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-s3: &s3
  AWS_ENDPOINT_URL: http://s3-server:8333
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?run infra/make-env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?run infra/make-env}
  AWS_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-patience: &patience
  interval: 10s
  start_period: 2m

services:
  postgres-server:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    command: [postgres, -h, postgres-server, -p, "5432"]
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run infra/make-env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *patience
      test: [CMD, pg_isready, -h, postgres-server, -p, "5432"]

  prefect-server:
    <<: *tecproc
    build: {context: .., dockerfile: infra/Dockerfile}
    command: [prefect, server, start, --host, prefect-server, --port, "4200"]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?run infra/make-env}@postgres-server:5432/postgres
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?run infra/make-env}
      PREFECT_SERVER_REGISTER_BLOCKS_ON_START: "false"
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /data/pages
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres-server: {condition: service_healthy}
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://prefect-server:4200/api/health')"]

  s3-server:
    <<: *tecproc
    # The master, volumes and filer ask for no keys, so they listen only inside the container.
    command:
      - weed
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
      - -master.port=9333
      - -master.port.grpc=19333
      - -volume.port=8080
      - -volume.port.grpc=18080
      - -filer.port=8888
      - -filer.port.grpc=18888
      - -s3
      - -s3.ip.bind=s3-server
      - -s3.port=8333
      - -s3.port.grpc=18333
      - -s3.port.iceberg=0
    environment: *s3
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:8333:8333"]
    stop_grace_period: 30s
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://s3-server:8333/healthz')"]

  bucket:
    <<: *tecproc
    restart: "no"
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('tecproc', exist_ok=True)"]
    environment: *s3
    depends_on:
      s3-server: {condition: service_healthy}

  # Dask runs whatever it is sent, so no port of it is published.
  dask-scheduler:
    <<: *tecproc
    command: [dask, scheduler, --host, dask-scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import socket; socket.create_connection(('dask-scheduler', 8786))"]

  dask-worker:
    <<: *tecproc
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment: *s3
    deploy: {replicas: 2}
    depends_on:
      dask-scheduler: {condition: service_healthy}

  schedule:
    <<: *tecproc
    command: [tecproc, serve, --config, /config/tecproc.toml, --scheduler, "tcp://dask-scheduler:8786"]
    environment:
      <<: *s3
      PREFECT_API_URL: http://prefect-server:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?run infra/make-env}
    volumes:
      - ./tecproc.toml:/config/tecproc.toml:ro
      - ${INPUT_FOLDER:?run infra/make-env}:/inputs:ro
    depends_on:
      prefect-server: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}
      dask-worker: {condition: service_started}

volumes:
  postgres:
  s3:
