"""Commands that write and apply bundle files."""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from aiohg_storage import UnsupportedError
from aiohg_storage._base import disk_errors, quoted
from aiohg_storage._config import Hooks
from aiohg_storage._exchange import BY_NAME, Outgoing, files
from aiohg_storage._history import engine_of, graph, lookup
from aiohg_storage._rules import refuse_unsupported

from .._transport.config import read_hgrc
from .common import NOTHING, Session, command, count, ssh_options
from .exchange import Names, compare, rev_option, unrelated_option


@command
@click.argument("file")
@click.argument("dest", required=False)
@rev_option
@unrelated_option
@click.option("-a", "--all", "everything", is_flag=True, help="Assume the reader has nothing.")
@click.option("--base", multiple=True, help="Assume the reader has this and its ancestors.")
@click.option(
    "-t", "--type", "kind", default="zstd-v2", help="none, gzip, bzip2 or zstd, and -v1 or -v2."
)
@ssh_options
def bundle(
    session: Session,
    file: str,
    dest: str | None,
    rev: Names,
    force: bool,
    everything: bool,
    base: Names,
    kind: str,
) -> int:
    """Write a bundle file of what DEST lacks. Exits with 1 if that is nothing.

    With --all or --base, secret changesets go in too.
    """
    engine, _, container = (
        "zstd-v2" if kind == "v2" else "bzip2-v1" if kind == "v1" else kind
    ).partition("-")
    if engine not in BY_NAME or container not in ("", "v1", "v2"):
        raise UnsupportedError(f"unknown bundle type {quoted(kind)}")
    if dest and (everything or base):
        raise click.UsageError("give either DEST, or --all or --base")
    repository = session.repository()
    hgrc = read_hgrc(repository)
    refuse_unsupported(hgrc, "bundle")
    state = engine_of(repository).state()
    view = state.visible
    heads = [lookup(view, text) for text in rev] or view.heads
    common = set() if everything else {lookup(view, text) for text in base}
    if not (everything or base):
        lacking = compare(session, dest, rev, (), force, pushing=True)
        revs = set(view.known_revs([changeset.node for changeset in lacking]))
        heads = sorted(graph.childless(view.index, revs))
        common = graph.frontier(view.index, heads, revs)
    content = Outgoing(view, heads, common)
    nodes = [view.node(number) for number in content.revs]
    if nodes:
        hooks = Hooks(hgrc, str(repository.path))
        hooks.guard("preoutgoing", source="bundle")
        version = files.plainest_version(state.store)
        _write(file, files.bundle_file(content, version, BY_NAME[engine], container == "v1", hgrc))
        hooks.notify("outgoing", source="bundle", node=nodes[0].hex())
    session.result({"changesets": nodes})
    session.say(f"bundled {count(len(nodes), 'changeset')}" if nodes else "no changesets to bundle")
    return 0 if nodes else NOTHING


def _write(path: str, blocks: Iterator[bytes]) -> None:
    """Replace a file only once its new content is whole."""
    special = os.path.exists(path) and not os.path.isfile(path)
    scratch = path if special else f"{path}.{os.getpid()}.tmp"
    with disk_errors(f"write {quoted(path)}"):
        try:
            with open(scratch, "wb") as out:
                out.writelines(blocks)
            if not special:
                os.replace(scratch, path)
        finally:
            if not special:
                Path(scratch).unlink(missing_ok=True)


@command
@click.argument("names", metavar="FILES...", nargs=-1, required=True)
def unbundle(session: Session, names: Names) -> None:
    """Check and apply bundle files. `-` is standard input."""
    repository = session.repository()
    engine, hgrc = engine_of(repository), read_hgrc(repository)
    added: list[str] = []
    for name in names:
        with disk_errors("read the bundle"), click.open_file(name, "rb") as file:
            nodes, _ = files.apply_file(engine, repository.lock_timeout, hgrc, file, name)
        session.say(f"added {count(len(nodes), 'changeset')}")
        added += map(str, nodes)
    session.result({"changesets": added})
