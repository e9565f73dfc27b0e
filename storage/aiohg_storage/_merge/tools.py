"""The merge tool that the user has chosen for a file.

We have hg's own text merge, `:local`, `:other` and `:fail`. A program is never run, but hg too
turns to one only when its own merge has failed.
"""

import os
from typing import NamedTuple

from .._base.errors import UnsupportedError, quoted
from .._base.node import encode_name
from .._config import patterns
from .._config.hgrc import Hgrc, parse_bool
from .._history.view import View
from .plan import ConflictKind, Step

_TEXT_MERGES = (":merge", ":merge3", ":mergediff")  # they differ only in their markers


class Tool(NamedTuple):
    name: str
    setting: str
    merges_text: bool  # a clean three-way merge is its outcome too

    def refusal(self, path: bytes) -> UnsupportedError:
        return UnsupportedError(
            f"{self.setting} asks for {quoted(self.name)} to merge {quoted(path)}, which is not "
            "supported here: use hg, or set HGMERGE=:merge"
        )


def tool_for(hgrc: Hgrc, path: bytes) -> Tool:
    name, setting = _chosen(hgrc, path)
    if name.startswith("internal:"):
        name = name.removeprefix("internal")
    if name.startswith(":"):
        return Tool(name, setting, name in _TEXT_MERGES)
    premerge = hgrc.get("merge-tools", f"{name}.premerge")
    if premerge is None:
        return Tool(name, setting, True)
    return Tool(name, setting, parse_bool(premerge) is not False)


def _chosen(hgrc: Hgrc, path: bytes) -> tuple[str, str]:
    if name := os.environ.get("HGMERGE"):
        return name, "HGMERGE"
    for pattern, name in hgrc.section("merge-patterns").items():
        kind, text = patterns.split(pattern, "glob")
        if patterns.matcher(kind, encode_name(text))(path):
            return name, "[merge-patterns]"
    return hgrc.get("ui", "merge") or ":merge", "ui.merge"


def apply_tools(view: View, hgrc: Hgrc, steps: dict[bytes, Step], in_memory: bool) -> None:
    """In memory, conflicts go to the caller, who stands in for any program."""
    for path, step in steps.items():
        if step.sides is None or step.change is None:
            continue
        tool = tool_for(hgrc, path)
        if tool.name in _TEXT_MERGES or step.conflict is ConflictKind.FILE_DIRECTORY:
            continue
        if tool.merges_text and (in_memory or not step.conflict):
            continue
        if step.sides.ours is None or step.sides.theirs is None:
            if tool.name in (":local", ":other"):
                raise tool.refusal(path)
            continue  # the other tools leave a change against a removal to the user
        ours, theirs = (
            view.file_content(version.path, version.entry.node)
            for version in (step.sides.ours, step.sides.theirs)
        )
        if ours == theirs:
            continue
        if tool.name not in (":local", ":other", ":fail"):
            raise tool.refusal(path)
        content, flag = ours, step.change.flag
        if tool.name == ":other":
            content, flag = theirs, step.sides.theirs.entry.flag if step.conflict else flag
        conflict = (step.conflict or ConflictKind.TEXT) if tool.name == ":fail" else None
        change = step.change._replace(read=content.__bytes__, flag=flag)
        steps[path] = Step(change, step.sides, conflict)
