"""Put saved runs (`--json`) into docs/performance.md, its chart and the README.

The published figures are kept in benchmarks/published.json, a table for each repository. A run
replaces the rows that it has, and each row remembers the setting that it was measured in.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from . import chart, report, shapes, streams, waiting
from .programs import progress
from .scenarios import AGAIN_TIME, CLONE_TIME, PEAK_MEMORY, PUSH_TIME
from .servers import CONTENDERS, HGWEB, OURS

Table = list[dict[str, Any]]

PROJECT = Path(__file__).resolve().parent.parent
USUAL = "usual"
HEADLINES = [
    streams.WARM_CPU.title,
    CLONE_TIME.title,
    AGAIN_TIME.title,
    "32 clones at once from cold",
    PUSH_TIME.title,
]
WAITS = (
    "What a user waits for: stock `hg clone URL`, with the checkout, on a fast link. hgweb runs\n"
    "under gunicorn, and is tuned with `server.preferuncompressed`."
)
SERVER_WORK = "The server's work on the usual repository, beside hgweb:"
END = "<!-- end -->"


def table_name(run: dict[str, Any]) -> str:
    name = re.sub(r"synthetic \((.+)\)", r"\1", run["repository"])
    return f"{name}, ten times as long" if any("growth" in row for row in run["rows"]) else name


def describe(run: dict[str, Any]) -> str:
    versions = ", ".join(map(" ".join, run["versions"].items()))
    return f"Runs: {report.runs(run)}, {report.checks(run)}. {run['hardware']}. {versions}."


def merge(table: Table, run: dict[str, Any]) -> Table:
    """A row is replaced whole, so that a ratio never compares two runs."""
    if table and table[0]["changesets"] != run["changesets"]:
        raise ValueError(f"the table is of {table[0]['changesets']:,} changesets: use --replace")
    rows = {row["title"]: row for row in table}
    titles = {row["title"] for row in run["rows"]}
    partial = not titles >= rows.keys() and not titles >= {row.title for row in shapes.ROWS}
    for row in run["rows"]:
        title = row["title"]
        if title in rows and title == PEAK_MEMORY.title and partial:
            progress(f"kept {title!r}: this run did only some of the work")
        elif rows.get(title, {}).get("ratio") and not row["ratio"]:
            progress(f"kept {title!r}: this run has no comparison")
        else:
            kept = {key: row[key] for key in ("unit", "shown", "ratio", "growth") if key in row}
            setting = {"changesets": run["changesets"], "setting": describe(run)}
            rows[title] = {"title": title, **kept, **setting}
    return list(rows.values())


def _comparison(row: dict[str, Any]) -> str:
    if not row["ratio"]:
        return "-"
    return f"{report.times(row['ratio'])} as {'fast' if report.is_speed(row) else 'large'}"


def _grid(heading: list[str], lines: list[list[str]]) -> list[str]:
    return report.table_lines([heading, ["---", *["---:"] * (len(heading) - 1)], *lines])


def markdown(table: Table) -> str:
    settings = list(dict.fromkeys(row["setting"] for row in table))
    marks = {
        setting: f" ({number})" if len(settings) > 1 else ""
        for number, setting in enumerate(settings, 1)
    }
    if "growth" in table[0]:
        heading = [OURS, "Growth"]
        cells = [[row["shown"][-1], report.times(row["growth"])] for row in table]
    else:
        measured = dict.fromkeys(name for row in table for name in row["shown"])
        names = [name for name in {**CONTENDERS, **measured} if name in measured]
        heading = [*names, "Beside the better peer"]
        cells = [[*(row["shown"].get(n, "-") for n in names), _comparison(row)] for row in table]
    lines = [
        [row["title"] + marks[row["setting"]], *rest]
        for row, rest in zip(table, cells, strict=True)
    ]
    notes = [f"-{mark} {setting}" for setting, mark in marks.items()]
    return "\n".join([*_grid(["Work", *heading], lines), "", *notes])


def _waits(tables: dict[str, Table]) -> list[str]:
    """A line for each repository on which `hg clone` was timed beside hgweb."""
    lines = []
    for name, table in tables.items():
        rows = {row["title"]: row for row in table if row.get("ratio")}
        default, tuned = rows.get(waiting.PLAIN.default.title), rows.get(waiting.TUNED.title)
        if default and tuned:
            peers = [
                f"{row['shown'][HGWEB]} ({report.times(row['ratio'])})" for row in (default, tuned)
            ]
            title = f"{name.capitalize()}, {default['changesets']:,} changesets"
            lines.append([title, default["shown"][OURS], *peers])
    grid = _grid(["Repository", OURS, "hgweb", "Tuned hgweb"], lines)
    return [WAITS, "", *grid, ""] if lines else []


def headlines(tables: dict[str, Table]) -> str:
    rows = {row["title"]: row for row in tables[USUAL] if OURS in row["shown"]}
    chosen = [rows[title] for title in HEADLINES if title in rows]
    lines = [[row["title"], row["shown"][OURS], _comparison(row)] for row in chosen]
    return "\n".join(
        [*_waits(tables), SERVER_WORK, "", *_grid(["Work", OURS, "Beside the better peer"], lines)]
    )


def fill(page: str, name: str, text: str, heading: str) -> str:
    """Replace what is between a table's marks. A new table goes after the last, under `heading`."""
    start = f"<!-- figures: {name} -->"
    before, found, rest = page.partition(start)
    if found:
        after = rest.partition(END)[2]
    else:
        before, _, after = page.rpartition(END)
        before += f"{END}\n\n## {heading}\n\n"
    return f"{before}{start}\n\n{text}\n\n{END}{after}"


def publish(runs: list[dict[str, Any]], project: Path = PROJECT, replace: bool = False) -> None:
    store = project / "benchmarks" / "published.json"
    tables: dict[str, Table] = json.loads(store.read_text())["tables"]
    if replace:
        tables.update({table_name(run): [] for run in runs if run["rows"]})
    for run in runs:
        if run["rows"]:
            tables[table_name(run)] = merge(tables.get(table_name(run), []), run)
    page, readme = project / "docs" / "performance.md", project / "README.md"
    text = page.read_text()
    for name, table in tables.items():
        heading = f"{name.capitalize()}, from {table[0]['changesets']:,} changesets"
        text = fill(text, name, markdown(table), heading)
    page.write_text(fill(text, shapes.NAME, shapes.markdown(tables), "By shape"))
    readme.write_text(fill(readme.read_text(), USUAL, headlines(tables), "Speed"))
    page.with_suffix(".svg").write_text(chart.svg(tables[USUAL]))
    store.write_text(json.dumps({"version": 1, "tables": tables}, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.publish", description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, metavar="FILE", help="none only redraws")
    parser.add_argument("--replace", action="store_true", help="drop those tables' other rows")
    options = parser.parse_args()
    try:
        publish([json.loads(path.read_text()) for path in options.runs], replace=options.replace)
    except KeyError as error:
        parser.error(f"not a file from `python -m benchmarks --json`: it lacks {error}")
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
