"""`aiohg inspect`."""

from collections.abc import Iterator
from typing import Any

import click

from aiohg_storage._base import printable
from aiohg_storage._inspect import describe

from .common import Session, command

_NODE_KEYS = ("node", "p1", "p2", "base", "link", "predecessor")


@command
@click.argument("file")
def inspect(session: Session, file: str) -> None:
    """Explain a revlog (its `.i` file) or a bundle: header, entries, chains, parts, side-data."""
    facts = describe.inspect(file)
    session.result(facts)
    if not session.as_json:
        for line in _describe(facts, ""):
            click.echo(printable(line))


def _describe(facts: dict[str, Any], indent: str) -> Iterator[str]:
    for key, value in facts.items():
        if key == "parts":
            for part in value:
                yield ""
                yield from _describe(part, indent + "  ")
        elif key == "entries":
            yield from (indent + line for line in _table(value))
        else:
            yield f"{indent}{key.replace('_', ' ')}: {_cell(key, value)}"


def _table(rows: list[dict[str, Any]]) -> Iterator[str]:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[key.replace("_", "-") for key in keys]] if rows else []
    lines += ([_cell(key, row.get(key)) for key in keys] for row in rows)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        yield "  ".join(map(str.ljust, line, widths)).rstrip()


def _cell(key: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return " ".join(f"{name}={_cell(name, item)}" for name, item in value.items()) or "-"
    if isinstance(value, list):
        return ",".join(_cell("node" if key == "successors" else "", item) for item in value) or "-"
    if isinstance(value, str) and key in _NODE_KEYS:
        return value[:12]
    return "-" if value is None else str(value)
