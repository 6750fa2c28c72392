"""One session: check a whole call, and read its data once."""
