"""The HTTP front: who is calling, how bytes travel, and a folder for each family of routes."""
