"""Mercurial repositories on disk: read, verify and append, without Mercurial.

The names below are the public API. Everything else in the package is private.
"""

from ._errors import (
    AiohgError,
    BundleError,
    ConfigError,
    ContentUnavailableError,
    CorruptError,
    DiskError,
    IntegrityError,
    LimitError,
    LockError,
    PushRaceError,
    RefusedError,
    RepositoryChangedError,
    RepositoryExistsError,
    RepositoryNotFoundError,
    TruncatedBundleError,
    UnknownRevisionError,
    UnsupportedError,
)
from ._history.changed_files import ChangedFiles
from ._history.changeset import Changeset
from ._history.manifest import ManifestEntry
from ._history.phases import Phase
from ._history.rollback import RollbackResult
from ._history.verify import VerifyReport
from ._limits import Limits
from ._node import NULL_NODE, Node
from ._repository import Repository, UnbundleResult
from ._snapshot import Snapshot

__all__ = [
    "NULL_NODE",
    "AiohgError",
    "BundleError",
    "ChangedFiles",
    "Changeset",
    "ConfigError",
    "ContentUnavailableError",
    "CorruptError",
    "DiskError",
    "IntegrityError",
    "LimitError",
    "Limits",
    "LockError",
    "ManifestEntry",
    "Node",
    "Phase",
    "PushRaceError",
    "RefusedError",
    "Repository",
    "RepositoryChangedError",
    "RepositoryExistsError",
    "RepositoryNotFoundError",
    "RollbackResult",
    "Snapshot",
    "TruncatedBundleError",
    "UnbundleResult",
    "UnknownRevisionError",
    "UnsupportedError",
    "VerifyReport",
]
