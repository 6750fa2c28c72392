"""Held-out evidence for the causal chain."""
