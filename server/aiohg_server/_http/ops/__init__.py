"""Health and metrics, for orchestrators."""
