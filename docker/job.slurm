#!/usr/bin/env bash
# Solve case.toml with Apptainer, on one node. Submit it from the case's folder, and again if the
# time runs out: the run continues from its checkpoint.
#
#   apptainer build femsesop.sif docker-daemon:femsesop:latest
#   sbatch job.slurm
#
#SBATCH --job-name=femsesop
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
set -euo pipefail

# The image is read-only here, so its compiled forms are copied to where more can join them.
cache=$PWD/.femsesop-cache
[ -d "$cache" ] || apptainer exec femsesop.sif cp -r /var/cache/femsesop "$cache"

# --cleanenv hides Slurm from the image's mpiexec, which then starts the ranks itself.
exec apptainer exec --cleanenv --env XDG_CACHE_HOME="$cache" femsesop.sif \
    mpiexec -n "$SLURM_NTASKS" femsesop solve case.toml --out result --resume
