"""Wire encodings, with no I/O. The server may use the names below."""

from . import wire
from .wire import LFS_BATCH_PATH, MEDIA_LFS, Arguments

__all__ = ["LFS_BATCH_PATH", "MEDIA_LFS", "Arguments", "wire"]
