"""What runs in the launched processes. A task returns a dictionary of JSON values or arrays."""
