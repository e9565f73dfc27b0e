"""Sending history: choosing a reply, and the cache of bundles behind it."""
