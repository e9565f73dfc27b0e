"""Revlogs: the append-only files that hold every revision of one thing."""
