"""The working directory: its dirstate, status, checkout, commit and merge."""
