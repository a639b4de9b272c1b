"""One solve from end to end: its inputs, the loop, and the result."""
