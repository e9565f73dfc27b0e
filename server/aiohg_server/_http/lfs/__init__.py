"""Large files, by the Git LFS batch API."""
