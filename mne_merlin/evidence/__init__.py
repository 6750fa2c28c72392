"""`assess`: the tests of a chain, the verdict on them, and its record."""
