# shellcheck shell=bash
# Your cluster's settings. Every job reads this file when it starts.

# Load the same modules that were loaded for `make install`.
# module load python openmpi hdf5-parallel

# The Python that has rco_mpi. By default the one that `make install` made beside this folder.
export RCO_MPI_PYTHON=${RCO_MPI_PYTHON:-$(dirname "${BASH_SOURCE[0]}")/../.venv/bin/python}

# What starts the ranks: `srun --mpi=pmix` for Open MPI, `srun --mpi=pmi2` for MPICH, or `mpiexec`.
export RCO_MPI_LAUNCHER=${RCO_MPI_LAUNCHER:-srun --mpi=pmix}

# Where the result files go: a folder that every machine sees.
export RCO_MPI_RESULTS=${RCO_MPI_RESULTS:-results}

# How often long.sbatch may requeue itself.
export RCO_MPI_MAX_REQUEUES=${RCO_MPI_MAX_REQUEUES:-50}

# sbatch reads these when you submit, so `source` this file in your own shell if you set them.
# export SBATCH_ACCOUNT=myproject SBATCH_PARTITION=compute
