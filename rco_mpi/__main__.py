"""``python -m rco_mpi``: the same as the ``rco-mpi`` script."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
