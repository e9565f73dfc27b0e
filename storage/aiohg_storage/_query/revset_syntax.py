"""Reading a revset into a tree."""

from .._base.errors import AiohgError


class RevsetError(AiohgError):
    """A revset is malformed, or uses something that aiohg does not offer."""
