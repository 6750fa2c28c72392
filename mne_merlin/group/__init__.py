"""Many sessions: run them, survey each one, and test across participants."""
