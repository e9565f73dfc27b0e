"""Mercurial's wire commands, from a caller, a repository and arguments to an answer."""
