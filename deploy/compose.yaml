# A scheduler and two workers on one machine. STUDY is a folder with heatfield.toml and its inputs:
#
#   export STUDY=/path/to/study RUN_AS="$(id -u):$(id -g)"
#   docker compose -f deploy/compose.yaml run --rm --build run
#   docker compose -f deploy/compose.yaml down
name: heatfield

x-heatfield: &heatfield
  image: heatfield:0.1.0
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: ${RUN_AS:-1000:1000}
  init: true
  working_dir: /study
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    DASK_TEMPORARY_DIRECTORY: /tmp
  volumes:
    - ${STUDY:?set STUDY to the folder that holds heatfield.toml}:/study
    - cache:/var/cache/heatfield

services:
  scheduler:
    <<: *heatfield
    command: [dask, scheduler]
    # Only the dashboard is published, and only on loopback: a scheduler runs whatever it is sent.
    ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *heatfield
    command: [dask, worker, --nthreads, "1", --memory-limit, 2GiB]
    depends_on: [scheduler]
    deploy:
      replicas: 2
      resources:
        limits:
          memory: 2G

  run:
    <<: *heatfield
    command: [heatfield, run, heatfield.toml]
    depends_on: [worker]
    profiles: [run]

volumes:
  cache:
