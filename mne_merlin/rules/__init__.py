"""From the statistics to a verdict. Sessions, explorations, studies and plans share these."""
