"""The paper's figures, and rco_mpi against its peers. Run `python -m benchmarks --help`."""
