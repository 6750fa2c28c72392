"""What the analyses return, and the files in which that is saved."""
