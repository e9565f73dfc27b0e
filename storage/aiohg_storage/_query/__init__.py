"""Questions about history, answered as hg answers them: diffs, annotations, revsets and tags."""

from typing import TYPE_CHECKING

from .._base import lazy

if TYPE_CHECKING:
    from .annotation import AnnotatedLine, annotate
    from .answers import file_diff, log_filter, path_test
    from .deadline import Deadline, QueryLimitError
    from .diffs import FileChange, file_changes
    from .line_history import LineHistory
    from .lineage import FileVersion, file_log, file_parents, file_version
    from .lines import DiffOptions, Hunk, hunks, side_by_side
    from .patches import FilePatch, export, file_patches, patch
    from .revset_syntax import RevsetError
    from .searching import Search, revset, search
    from .tag_distance import LatestTag, latest_tag
else:
    __getattr__ = lazy.exports(
        __name__,
        {
            ".annotation": ["AnnotatedLine", "annotate"],
            ".answers": ["file_diff", "log_filter", "path_test"],
            ".deadline": ["Deadline", "QueryLimitError"],
            ".diffs": ["FileChange", "file_changes"],
            ".line_history": ["LineHistory"],
            ".lineage": ["FileVersion", "file_log", "file_parents", "file_version"],
            ".lines": ["DiffOptions", "Hunk", "hunks", "side_by_side"],
            ".patches": ["FilePatch", "export", "file_patches", "patch"],
            ".revset_syntax": ["RevsetError"],
            ".searching": ["Search", "revset", "search"],
            ".tag_distance": ["LatestTag", "latest_tag"],
        },
    )

__all__ = [
    "AnnotatedLine",
    "Deadline",
    "DiffOptions",
    "FileChange",
    "FilePatch",
    "FileVersion",
    "Hunk",
    "LatestTag",
    "LineHistory",
    "QueryLimitError",
    "RevsetError",
    "Search",
    "annotate",
    "export",
    "file_changes",
    "file_diff",
    "file_log",
    "file_parents",
    "file_patches",
    "file_version",
    "hunks",
    "latest_tag",
    "log_filter",
    "patch",
    "path_test",
    "revset",
    "search",
    "side_by_side",
]
