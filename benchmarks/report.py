"""Turn samples into a Markdown table and a JSON document, with the setting they were taken in."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

from .load import STORM_TIME
from .rows import BYTES, Row, Samples
from .servers import CORES, OURS

VERDICTS = {True: "met", False: "**missed**", None: "-"}
STORM_NOTE = (
    "- Peers face the storm of clones once; one is stopped (`-`) when it has lost to another."
)


def hardware() -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (
        f"{model[1] if model else platform.machine()}, {CORES} cores, {memory / 2**30:.0f} GiB, "
        f"{platform.system()} {platform.release()}"
    )


def versions() -> dict[str, str]:
    found = {"Python": platform.python_version()}
    for name in ("aiohg", "aiohttp", "zstandard", "mercurial", "gunicorn"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def _result(row: Row, samples: dict[str, list[float]]) -> dict[str, Any]:
    figures = {contender: row.summary(values) for contender, values in samples.items()}
    ours = figures.get(OURS)
    peers = [figure for contender, figure in figures.items() if contender != OURS]
    return {
        "title": row.title,
        "unit": row.unit.name,
        "figures": figures,
        "shown": {contender: row.unit.show(figure) for contender, figure in figures.items()},
        "samples": samples,
        "ratio": row.ratio(ours, peers),
        "target": row.show_target(),
        "met": row.met(ours, peers),
    }


def results(samples: Samples) -> list[dict[str, Any]]:
    return [_result(row, values) for row, values in samples.items()]


def is_speed(result: dict[str, Any]) -> bool:
    """Whether its ratio says how many times as fast, rather than as large."""
    return result["unit"] != BYTES.name


def times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 10 else 0}f}x"


def document(rows: list[dict[str, Any]], setting: dict[str, Any]) -> dict[str, Any]:
    return {**setting, "hardware": hardware(), "versions": versions(), "rows": rows}


def markdown(samples: Samples, setting: dict[str, Any]) -> str:
    contenders = setting["servers"]
    table = [
        ["Work", *contenders, "Ratio", "Target", "Result"],
        ["---", *["---:"] * (len(contenders) + 1), "---", "---"],
    ]
    for row, values in samples.items():
        result = _result(row, values)
        shown = [result["shown"].get(name, "-") for name in contenders]
        ratio = "-" if result["ratio"] is None else f"{result['ratio']:.2f}x"
        table.append([row.title, *shown, ratio, result["target"], VERDICTS[result["met"]]])
    notes = ["- Ratios are to the better peer."]
    if STORM_TIME in samples and contenders != [OURS]:
        notes.append(STORM_NOTE)
    return page(table, setting, notes)


def table_lines(table: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(cells)} |" for cells in table]


def runs(setting: dict[str, Any]) -> str:
    ours, peers = setting["runs"], setting.get("peer_runs", setting["runs"])
    return f"{ours}" if ours == peers else f"{ours} (peers: {peers})"


def checks(setting: dict[str, Any]) -> str:
    if isinstance(checked := setting["checked"], list):
        return f"verified by stock hg only in {', '.join(checked)}"
    return f"{'' if checked else 'not '}verified by stock hg"


def page(table: list[list[str]], setting: dict[str, Any], notes: list[str]) -> str:
    return "\n".join(
        [
            *table_lines(table),
            "",
            f"- Repository: {setting['repository']}, {setting['changesets']:,} changesets.",
            f"- Runs: {runs(setting)}. Figures are medians, but memory is the highest seen.",
            *notes,
            f"- Answers were {checks(setting)}.",
            f"- Hardware: {hardware()}.",
            f"- Versions: {', '.join(map(' '.join, versions().items()))}.",
        ]
    )
