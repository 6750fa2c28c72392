"""Turn what users pass into checked arrays. Nothing here knows of heads."""
