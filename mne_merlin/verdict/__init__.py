"""From the statistics to a verdict, and its words."""
