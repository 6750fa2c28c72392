"""Helpers that know nothing of chains: messages, files, workers and least squares."""
