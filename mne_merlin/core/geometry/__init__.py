"""What a pattern's shape says: where its source lies, and whether that is in the brain."""
