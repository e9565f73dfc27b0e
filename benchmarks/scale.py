"""How our server's costs grow from one history to another ten times as long."""

from dataclasses import dataclass
from typing import Any

from . import report, scenarios
from .rows import BYTES, Row, Samples
from .servers import OURS

FACTOR = 10
SCENARIOS = ["clone", "clone-01", "storm", "pull", "push", "small-push"]
SCENARIOS += ["log-page", "changeset-page"]
SMALL_GROWTH = 2
MEMORY_LIMIT = 400 * 2**20
HASHED = Row("Bytes that a full push hashes", BYTES, "none", 0)

# A row may grow by this factor, or as much as this other row does.
LIMITS: dict[Row, float | Row] = {
    scenarios.CLONE_TIME: scenarios.CLONE_SIZE,
    scenarios.OLD_CLONE_TIME: scenarios.OLD_CLONE_SIZE,
    scenarios.PUSH_TIME: HASHED,
    scenarios.PULL_TIME: SMALL_GROWTH,
    scenarios.SMALL_PUSH_TIME: SMALL_GROWTH,
    scenarios.LOG_PAGE_TIME: 1,
    scenarios.CHANGESET_PAGE_TIME: 1,
}


@dataclass(frozen=True)
class Growth:
    small: Samples
    large: Samples

    def _figures(self, row: Row) -> list[float]:
        return [row.summary(samples[row][OURS]) for samples in (self.small, self.large)]

    def _growth(self, row: Row) -> float:
        small, large = self._figures(row)
        return large / small

    def _result(self, row: Row) -> dict[str, Any]:
        figures, growth, limit = self._figures(row), self._growth(row), LIMITS.get(row)
        target, met = "-", None
        if row is scenarios.PEAK_MEMORY:
            target, met = f"under {row.unit.show(MEMORY_LIMIT)}", max(figures) < MEMORY_LIMIT
        elif isinstance(limit, Row):
            most = self._growth(limit)
            target = f"at most {most:.2f}x, as the bytes {'hashed' if limit is HASHED else 'sent'}"
            met = growth <= most
        elif limit:
            target, met = f"at most {limit}x", growth <= limit
        return {
            "title": row.title,
            "unit": row.unit.name,
            "figures": figures,
            "shown": [row.unit.show(figure) for figure in figures],
            "samples": [self.small[row][OURS], self.large[row][OURS]],
            "growth": growth,
            "target": target,
            "met": met,
        }

    def results(self) -> list[dict[str, Any]]:
        return [self._result(row) for row in self.small]

    def markdown(self, setting: dict[str, Any]) -> str:
        lengths = [f"{setting['changesets'] * factor:,} changesets" for factor in (1, FACTOR)]
        table = [
            ["Work", *lengths, "Growth", "Limit", "Result"],
            ["---", "---:", "---:", "---:", "---", "---"],
        ]
        for row, result in zip(self.small, self.results(), strict=True):
            shown = [*result["shown"], f"{result['growth']:.2f}x"]
            table.append([row.title, *shown, result["target"], report.VERDICTS[result["met"]]])
        return report.page(table, setting, [])
