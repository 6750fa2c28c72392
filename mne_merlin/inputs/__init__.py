"""Check each kind of argument, and read the epochs."""
