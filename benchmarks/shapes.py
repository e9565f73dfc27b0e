"""The work that is judged on every shape of history, as one table."""

from typing import Any

from . import clients, report, scenarios
from .rows import Row
from .servers import OURS

NAME = "by shape"
SHAPES = ["usual", "long", "wide", "binary"]
SCENARIOS = ["clone", "push", "small-push", "hgweb-clone", "verify"]
ROWS = [
    scenarios.PUSH_TIME,
    scenarios.PUSH_FLOOR,
    clients.HGWEB_CLONE_TIME,
    clients.VERIFY_TIME,
    scenarios.CLONE_TIME,
    scenarios.SMALL_PUSH_TIME,
    scenarios.PEAK_MEMORY,
]


def _cell(row: Row, table: list[dict[str, Any]]) -> str:
    found = next((each for each in table if each["title"] == row.title), None)
    if found is None or OURS not in found["shown"]:
        return "-"
    cell = found["shown"][OURS]
    if row.kind == "under":
        return f"{cell} ({row.unit.show(row.target)})"
    if found["ratio"]:
        cell += f", {report.times(found['ratio'])}"
    return f"{cell} ({row.target:g}x)" if row.kind == "faster" else cell


def markdown(tables: dict[str, list[dict[str, Any]]]) -> str:
    lines = [["Work", *map(str.capitalize, SHAPES)], ["---", *["---:"] * len(SHAPES)]]
    for row in ROWS:
        lines.append([row.title, *(_cell(row.on(name), tables.get(name, [])) for name in SHAPES)])
    return "\n".join(report.table_lines(lines))
