"""`fit_group`: many sessions, each judged by itself."""
