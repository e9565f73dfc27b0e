"""Which repositories exist, their rules, who may do what, and running hooks."""
