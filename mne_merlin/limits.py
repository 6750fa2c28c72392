"""Limits."""

LEAST_DOF = 10
