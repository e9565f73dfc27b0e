"""The optional compiled twins of a few inner loops. Python is the reference.

Each answers only for good input, and leaves it to its twin to say what is wrong with the rest.
Setting `AIOHG_KERNEL=python` turns them off.
"""

from typing import TYPE_CHECKING

from .loading import IS_COMPILED, KERNEL, MODULE

if TYPE_CHECKING:
    from . import compiled
else:
    compiled = MODULE

__all__ = ["IS_COMPILED", "KERNEL", "compiled"]
