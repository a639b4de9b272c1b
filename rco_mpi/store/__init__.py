"""The HDF5 result file: history, checkpoints and the answer."""
