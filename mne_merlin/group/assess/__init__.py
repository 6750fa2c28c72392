"""`assess_group`: one effect that participants share, tested across them."""
