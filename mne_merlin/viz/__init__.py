"""Figures and reports, from arrays and tables."""
