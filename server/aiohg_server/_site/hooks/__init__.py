"""Hooks: what an hgrc or an embedding program has run around a push or a pull."""
