"""The statistics of a chain: its design, its paths and their tests. No verdict is passed here."""
