"""What one node knows: its model, its working set, and the scales of the problem."""
