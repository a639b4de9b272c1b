#!/bin/bash
# The benchmark sweep, in full unless told otherwise. Submitted again, it goes on where it stopped.
#   sbatch jobs/benchmarks.sbatch
#   sbatch jobs/benchmarks.sbatch figures --setting quick
#SBATCH --job-name=rco-benchmarks
#SBATCH --ntasks=100
#SBATCH --time=02:00:00

# sbatch runs a copy of this script, so ask Slurm where the original is.
script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o)
# shellcheck source=common.sh
source "$(dirname "${script%%.sbatch*}")/common.sh" || exit

# The sweep is one plain process, which launches each of its runs itself.
export MPIEXEC=$RCO_MPI_LAUNCHER PYTHONPATH=$checkout${PYTHONPATH:+:$PYTHONPATH}
exec "$python" -m benchmarks --setting full --out "$RCO_MPI_RESULTS/benchmarks" "$@"
