"""Taking changes in: guards, the transaction, the push log and its events."""
