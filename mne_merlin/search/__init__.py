"""The objectives, and the searches that maximise them. `effects` is the way in."""
