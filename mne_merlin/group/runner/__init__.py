"""The runner of sessions, which checks each one, spreads them over workers and keeps them."""
