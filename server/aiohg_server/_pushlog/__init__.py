"""Who pushed what, and when: recorded, indexed, and published."""
