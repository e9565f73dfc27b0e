"""Hooks: what runs before and after a push, and may refuse it."""
