"""``python -m rco_mpi.doctor``: check an installation."""

from .cli.doctor import main

if __name__ == "__main__":
    raise SystemExit(main())
