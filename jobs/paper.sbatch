#!/bin/bash
# The paper's experiment: robust identification from 10,000 samples on a random graph of 100 nodes.
#   sbatch jobs/paper.sbatch
#   sbatch jobs/paper.sbatch --directed --method random-projection --max-rounds 20000
#SBATCH --job-name=rco-paper
#SBATCH --ntasks=100
#SBATCH --time=00:15:00
#SBATCH --signal=B:USR1@60

# sbatch runs a copy of this script, so ask Slurm where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o)
# shellcheck source=common.sh
source "$(dirname "${script%%.sbatch*}")/common.sh" || exit

exec "${solve[@]}" identification --samples 10000 --graph random \
    --output "$RCO_MPI_RESULTS/paper-$SLURM_JOB_ID.h5" "$@"
