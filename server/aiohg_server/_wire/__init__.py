"""Mercurial's HTTP wire protocol: `/REPO?cmd=NAME`."""
