"""From a band's trials to one table of sources, from which every analysis chooses."""
