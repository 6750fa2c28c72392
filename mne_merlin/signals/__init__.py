"""From trials to band summaries, and what those show of a pair of signals, on arrays alone."""
