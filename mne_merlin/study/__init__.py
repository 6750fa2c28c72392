"""One effect that participants share, tested across them."""
