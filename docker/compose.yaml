# Solve case.toml in a folder of the host, on RANKS ranks, into that folder's result/:
#
#   OWNER=$(id -u):$(id -g) CASE=$PWD/first RANKS=4 docker compose -f docker/compose.yaml run --rm solve
#
# The same command continues a run that was stopped.
services:
  solve:
    image: femsesop
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        BASE: ${BASE:-debian:13-slim}
    command: mpiexec -n ${RANKS:-2} femsesop solve case.toml --out result --resume
    user: ${OWNER:?set OWNER to the output of id -u and id -g, such as 1000:1000}
    volumes:
      - ${CASE:?set CASE to the absolute path of the folder that holds case.toml}:/case
    # Ranks talk through shared memory, of which Docker's default of 64 MB is too little.
    shm_size: 2gb
    # Pass signals on, and leave time to finish the iteration and save it.
    init: true
    stop_grace_period: 5m
