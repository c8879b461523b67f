# One image for every service but PostgreSQL, so that flow and workers run the same code.
FROM python:3.11-slim-bookworm

# The S3 server is one static program, taken from its makers' image.
COPY --from=chrislusf/seaweedfs:4.18 /usr/bin/weed /usr/local/bin/weed
COPY . /source
# pip compiles the bytecode, without which Prefect's server is slow to start.
RUN pip install --no-cache-dir --constraint /source/requirements.lock /source \
    && useradd --create-home --uid 10001 tecproc \
    && install --directory --owner tecproc /data

# For Dask's and glibc's variables, see "Clusters" in docs/operations.md.
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH=0 \
    MALLOC_ARENA_MAX=1 \
    MALLOC_TRIM_THRESHOLD_=134217728 \
    MALLOC_MMAP_THRESHOLD_=33554432
USER tecproc
WORKDIR /home/tecproc
CMD ["tecproc", "--help"]
