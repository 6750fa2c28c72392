"""The record of how much of the stimulus's effect passes through the cause, and its words."""
