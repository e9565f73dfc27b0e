"""The `.hg` directory: requirements, file names, locks and the journalled transaction."""
