"""Keeping a read-only copy of another server."""
