"""``python -m rco_mpi.size``: relate the number of samples, the risk and the confidence."""

from .cli.size import main

if __name__ == "__main__":
    raise SystemExit(main())
