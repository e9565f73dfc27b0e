"""Questions about history, answered as hg answers them: diffs, annotations, revsets and tags."""

from .annotation import AnnotatedLine, annotate
from .deadline import Deadline, QueryLimitError
from .diffs import FileChange, file_changes
from .lineage import FileVersion, file_log, file_parents, file_version
from .lines import DiffOptions, Hunk, hunks, side_by_side
from .patches import FilePatch, export, file_patches, patch
from .revset_syntax import RevsetError
from .searching import Search, revset, search
from .tag_distance import LatestTag, latest_tag

__all__ = [
    "AnnotatedLine",
    "Deadline",
    "DiffOptions",
    "FileChange",
    "FilePatch",
    "FileVersion",
    "Hunk",
    "LatestTag",
    "QueryLimitError",
    "RevsetError",
    "Search",
    "annotate",
    "export",
    "file_changes",
    "file_log",
    "file_parents",
    "file_patches",
    "file_version",
    "hunks",
    "latest_tag",
    "patch",
    "revset",
    "search",
    "side_by_side",
]
