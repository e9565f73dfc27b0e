"""Mercurial's stdio protocol, through the system's `ssh`."""
