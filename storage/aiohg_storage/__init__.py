"""Mercurial repositories on disk: read, verify and append, without Mercurial.

The names below are the public API. Everything else in the package is private.
"""

from typing import TYPE_CHECKING

from ._base import lazy
from ._base.errors import (
    AiohgError,
    BundleError,
    ConfigError,
    ConflictError,
    ContentUnavailableError,
    CorruptError,
    DiskError,
    IntegrityError,
    LimitError,
    LockError,
    NothingToCommitError,
    PushRaceError,
    RefusedError,
    RepositoryChangedError,
    RepositoryExistsError,
    RepositoryNotFoundError,
    TruncatedBundleError,
    UnknownRevisionError,
    UnsupportedError,
)
from ._base.limits import Limits
from ._base.node import NULL_NODE, Node
from ._history.changeset import Changeset
from ._history.manifest import ManifestEntry
from ._history.phases import Phase
from ._repository import Repository, UnbundleResult
from ._snapshot import Snapshot

if TYPE_CHECKING:
    from ._authoring import Conflict, File, Merge
    from ._history.changes import ChangedFiles
    from ._history.rollback import RollbackResult
    from ._history.verify import VerifyReport
    from ._merge.plan import ConflictKind, NothingToMergeError
    from ._query.answers import AnnotatedLine, FileDiff, Hunk
    from ._rewriting import RebaseResult
    from ._working_copy import WorkingCopy
    from ._worktree.checkout import UpdateResult
    from ._worktree.workspace import Status
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            "._authoring": ["Conflict", "File", "Merge"],
            "._history.changes": ["ChangedFiles"],
            "._history.rollback": ["RollbackResult"],
            "._history.verify": ["VerifyReport"],
            "._merge.plan": ["ConflictKind", "NothingToMergeError"],
            "._query.answers": ["AnnotatedLine", "FileDiff", "Hunk"],
            "._rewriting": ["RebaseResult"],
            "._working_copy": ["WorkingCopy"],
            "._worktree.checkout": ["UpdateResult"],
            "._worktree.workspace": ["Status"],
        },
    )

__all__ = [
    "NULL_NODE",
    "AiohgError",
    "AnnotatedLine",
    "BundleError",
    "ChangedFiles",
    "Changeset",
    "ConfigError",
    "Conflict",
    "ConflictError",
    "ConflictKind",
    "ContentUnavailableError",
    "CorruptError",
    "DiskError",
    "File",
    "FileDiff",
    "Hunk",
    "IntegrityError",
    "LimitError",
    "Limits",
    "LockError",
    "ManifestEntry",
    "Merge",
    "Node",
    "NothingToCommitError",
    "NothingToMergeError",
    "Phase",
    "PushRaceError",
    "RebaseResult",
    "RefusedError",
    "Repository",
    "RepositoryChangedError",
    "RepositoryExistsError",
    "RepositoryNotFoundError",
    "RollbackResult",
    "Snapshot",
    "Status",
    "TruncatedBundleError",
    "UnbundleResult",
    "UnknownRevisionError",
    "UnsupportedError",
    "UpdateResult",
    "VerifyReport",
    "WorkingCopy",
]
