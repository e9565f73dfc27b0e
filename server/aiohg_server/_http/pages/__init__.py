"""The read-only site, at the addresses that hgweb uses. It has no script and loads nothing."""
