"""The numerical core: arrays in, arrays out. It knows nothing of MNE or matplotlib."""
