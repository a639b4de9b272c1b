"""Summarise, plot and export result files."""

from .cli.report import main

if __name__ == "__main__":
    raise SystemExit(main())
