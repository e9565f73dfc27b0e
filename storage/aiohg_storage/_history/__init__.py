"""What the revlogs mean: changesets, manifests, files, and the names and phases over them."""

from typing import TYPE_CHECKING

from .._base import lazy
from . import bookmarks, changeset, graph, manifest, real_files
from .changeset import DEFAULT_BRANCH
from .engine import Engine, engine_of
from .names import branch_tip, lookup, resolve
from .obsolete import Marker
from .phases import Phases
from .topics import FullName
from .transaction import Transaction
from .view import State, View

if TYPE_CHECKING:
    from . import censorship
    from .changes import changed_files
    from .commit import Signature
    from .file_history import file_changesets
    from .single_head import SingleHead
    from .topic_rules import TopicRules, check_bare_heads
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".changes": ["changed_files"],
            ".commit": ["Signature"],
            ".file_history": ["file_changesets"],
            ".single_head": ["SingleHead"],
            ".topic_rules": ["TopicRules", "check_bare_heads"],
        },
    )

__all__ = [
    "DEFAULT_BRANCH",
    "Engine",
    "FullName",
    "Marker",
    "Phases",
    "Signature",
    "SingleHead",
    "State",
    "TopicRules",
    "Transaction",
    "View",
    "bookmarks",
    "branch_tip",
    "censorship",
    "changed_files",
    "changeset",
    "check_bare_heads",
    "engine_of",
    "file_changesets",
    "graph",
    "lookup",
    "manifest",
    "real_files",
    "resolve",
]
