"""Graphs, their weights, and the MPI traffic between nodes."""
