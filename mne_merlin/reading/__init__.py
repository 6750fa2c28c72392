"""From epochs and a head to a session: check every argument, then read the data once."""
