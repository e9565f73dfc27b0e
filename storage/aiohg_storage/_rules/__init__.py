"""What aiohg does about each of Mercurial's settings."""

from .check import refuse_unsupported

__all__ = ["refuse_unsupported"]
