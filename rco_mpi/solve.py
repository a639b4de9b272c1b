"""Solve a problem: ``[mpiexec -n M] python -m rco_mpi.solve [PROBLEM] [options]``."""

from .cli.solve import main

if __name__ == "__main__":
    raise SystemExit(main())
