"""The `aiohg` command."""
