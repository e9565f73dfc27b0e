"""Merging two changesets, in memory."""
