"""Blind source separation: of one source, of all at once, and of a coherent pair."""
