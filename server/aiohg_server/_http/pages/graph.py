"""The graph beside a page of the log: one small SVG for each row.

A *lane* is a column in which a line runs down towards a parent. Each SVG is stretched to its
row's height, so strokes and dots are drawn in a way that stretching leaves alone.
"""

from collections.abc import Sequence

from markupsafe import Markup

from aiohg_storage._base import Rev
from aiohg_storage._history import View

_MAX_LANES = 10
_LOOK_ABOVE = 500
_COLOURS = 6
_STEP = 14  # pixels between lanes


def _x(lane: int) -> int:
    return min(lane, _MAX_LANES) * _STEP + _STEP // 2


def _line(start: int, end: int, top: int, bottom: int, colour: int) -> str:
    a, b, middle = _x(start), _x(end), (top + bottom) // 2
    way = f"V{bottom}" if a == b else f"C{a} {middle} {b} {middle} {b} {bottom}"
    return f'<path class="g{colour % _COLOURS}" d="M{a} {top}{way}"/>'


def draw(view: View, revs: Sequence[Rev]) -> list[Markup]:
    if not revs:
        return []
    index, top = view.index, revs[0]
    above = range(top + 1, min(top + 1 + _LOOK_ABOVE, view.count))
    awaited = {
        p for rev in above if rev not in view.excluded for p in (index.p1[rev], index.p2[rev])
    }
    lanes: list[Rev | None] = [*sorted((p for p in awaited if 0 <= p <= top), reverse=True)]
    rows, width = [], 1
    for rev in revs:
        arriving = [lane for lane, target in enumerate(lanes) if target == rev]
        own = arriving[0] if arriving else _free(lanes)
        shapes = [
            _line(lane, own, 0, 20, lane) if target == rev else _line(lane, lane, 0, 40, lane)
            for lane, target in enumerate(lanes[:_MAX_LANES])
            if target is not None
        ]
        for lane in arriving:
            lanes[lane] = None
        for number, parent in enumerate(index.parents(rev)):
            lane = own if not number else lanes.index(parent) if parent in lanes else _free(lanes)
            lanes[lane] = parent
            shapes.append(_line(own, lane, 20, 40, lane))
        shapes.append(f'<path class="dot g{own % _COLOURS}" d="M{_x(own)} 20h0"/>')
        width = max(width, len(lanes))
        while lanes and lanes[-1] is None:
            lanes.pop()
        rows.append("".join(shapes))
    size = min(width, _MAX_LANES + 1) * _STEP
    start = f'<svg width="{size}" viewBox="0 0 {size} 40" preserveAspectRatio="none">'
    return [Markup(f"{start}{shapes}</svg>") for shapes in rows]  # which hold only numbers


def _free(lanes: list[Rev | None]) -> int:
    if None not in lanes:
        lanes.append(None)
    return lanes.index(None)
