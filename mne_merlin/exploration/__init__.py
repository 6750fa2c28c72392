"""Find the effect when its band and time are not known."""
