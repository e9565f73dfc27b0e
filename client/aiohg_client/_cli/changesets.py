"""Printing changesets, as hg lays them out or as JSON."""

from collections.abc import Iterable
from typing import Any

import click

from aiohg_storage import Changeset, Phase
from aiohg_storage._base import printable
from aiohg_storage._history import DEFAULT_BRANCH, View

from .common import Session
from .encoding import from_stored, to_local


def show(session: Session, changesets: Iterable[Changeset], view: View | None) -> None:
    """`view` adds what only a local repository knows: numbers, phases, bookmarks and tags."""
    names: dict[tuple[str, bytes], list[str]] = {}
    if view is not None:
        tags = {"tip": view.node(view.tip), **view.tags}
        for kind, named in (("bookmarks", view.bookmarks), ("tags", tags)):
            for name, node in sorted(named.items()):
                names.setdefault((kind, node), []).append(name)

    def describe(changeset: Changeset) -> dict[str, Any]:
        local = {}
        if view is not None:
            rev = view.rev(changeset.node)
            local = {"rev": rev, "phase": Phase(view.phases.of(rev)).name.lower()}
            local |= {kind: names.get((kind, changeset.node), []) for kind in ("bookmarks", "tags")}
        return {
            "node": changeset.node,
            "parents": changeset.parents,
            "branch": changeset.branch,
            "user": from_stored(changeset.raw_user),
            "date": changeset.date.isoformat(),
            "description": from_stored(changeset.raw_description),
            "files": changeset.files,
            **local,
        }

    if session.as_json:
        session.result(list(map(describe, changesets)))
        return
    for changeset in changesets:
        click.echo(to_local(_layout(changeset, describe(changeset), session.quiet)))


def _layout(changeset: Changeset, facts: dict[str, Any], quiet: bool) -> str:
    name = f"{facts['rev']}:{changeset.node.short}" if "rev" in facts else changeset.node.short
    if quiet:
        return name
    rows = [("changeset", name)]
    if changeset.branch != DEFAULT_BRANCH:
        rows.append(("branch", changeset.branch))
    rows += (("bookmark", mark) for mark in facts.get("bookmarks", ()))
    rows += (("tag", tag) for tag in facts.get("tags", ()))
    if len(changeset.parents) > 1:
        rows += (("parent", parent.short) for parent in changeset.parents)
    rows += [("user", facts["user"]), ("date", f"{changeset.date:%a %b %d %H:%M:%S %Y %z}")]
    rows += (("summary", line) for line in facts["description"].strip().splitlines()[:1])
    return "".join(f"{label + ':':<13}{printable(from_stored(value))}\n" for label, value in rows)
