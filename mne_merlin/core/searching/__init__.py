"""The objectives, and the searches that maximise them. `search` is the way in."""
