"""Tools for black-box tests. Nothing here imports Mercurial or the code under test."""
