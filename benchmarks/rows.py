"""What a row of the table is, and how its figures become a verdict."""

import statistics
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal


@dataclass(frozen=True)
class Unit:
    name: str  # of the raw figures
    show: Callable[[float], str]
    more_is_better: bool = False


SECONDS = Unit("seconds", lambda n: f"{n:.2f} s" if n >= 1 else f"{n * 1000:.1f} ms")
BYTES = Unit("bytes", lambda n: f"{n / 1e6:.2f} MB")
MEMORY = Unit("bytes", lambda n: f"{n / 2**20:.0f} MiB")
PER_SECOND = Unit("per second", lambda n: f"{n:,.0f}/s", more_is_better=True)


@dataclass(frozen=True)
class Row:
    """A figure and its target, which is one of these kinds.

    `faster`: at least `target` times as fast as the better peer.
    `within`: at most `target` times the better peer's figure.
    `under`: below `target`, in the row's unit, whatever the peers do.
    `none`: the figure is only reported.

    `by_shape` has the targets that differ from `target`. A target of 0 is none.
    """

    title: str
    unit: Unit
    kind: Literal["faster", "within", "under", "none"]
    target: float
    by_shape: Mapping[str, float] = field(default_factory=dict, hash=False)
    summary: Callable[[Iterable[float]], float] = statistics.median

    def on(self, shape: str | None) -> "Row":
        """The row as it is judged on that shape, or on a repository that is not synthetic."""
        target = self.by_shape.get(shape or "", self.target)
        return replace(self, kind=self.kind if target else "none", target=target)

    def ratio(self, ours: float | None, peers: list[float]) -> float | None:
        if ours is None or not peers:
            return None
        if self.unit.more_is_better:
            return ours / max(peers)
        return min(peers) / ours if self._is_speed() else ours / min(peers)

    def _is_speed(self) -> bool:
        return self.kind == "faster" or self.unit is SECONDS

    def met(self, ours: float | None, peers: list[float]) -> bool | None:
        """None when a figure that the verdict needs was not measured."""
        if self.kind == "none":
            return None
        if self.kind == "under":
            return None if ours is None else ours < self.target
        if (ratio := self.ratio(ours, peers)) is None:
            return None
        return ratio >= self.target if self.kind == "faster" else ratio <= self.target

    def show_target(self) -> str:
        return {
            "faster": f"at least {self.target:g}x as fast",
            "within": f"at most {self.target:g}x",
            "under": f"under {self.unit.show(self.target)}",
            "none": "-",
        }[self.kind]


Figures = dict[Row, float]
Samples = dict[Row, dict[str, list[float]]]  # by row, then contender: one figure for each run
