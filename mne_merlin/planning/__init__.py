"""The power of a study that is still to be run."""
