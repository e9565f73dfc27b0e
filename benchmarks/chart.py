"""Draw a run's speed ratios as one self-contained SVG."""

import math
from html import escape
from typing import Any

from .report import is_speed, times

WIDTH, LEFT, RIGHT, TOP, STEP = 780, 340, 710, 48, 26
# It brings its own background, so it is readable whichever theme the page around it has.
STYLE = (
    "svg{font:13px system-ui,sans-serif}text{fill:#1f2328}.page{fill:#fff}.grid{stroke:#8886}"
    "@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}}"
)
FASTER, SLOWER = "#3b8eea", "#d9822b"
CAPTION = "Times as fast as the faster peer, on a log scale. Left of 1x is slower."


def svg(rows: list[dict[str, Any]]) -> str:
    """`rows` are as `report.results` gives them."""
    bars = [(row["title"], row["ratio"]) for row in rows if row["ratio"] and is_speed(row)]
    values = [1, 10, *(ratio for _, ratio in bars)]
    low, high = min(values), max(values)
    bottom = TOP + STEP * len(bars)

    def x(value: float) -> int:
        return round(LEFT + (RIGHT - LEFT) * math.log(value / low, high / low))

    shapes = [
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}" '
        f'viewBox="0 0 {WIDTH} {bottom + 30}">',
        f"<title>{CAPTION}</title><style>{STYLE}</style>",
        '<rect class="page" width="100%" height="100%" rx="6"/>',
        f'<text x="16" y="26">{CAPTION}</text>',
    ]
    for power in range(math.ceil(math.log10(low)), int(math.log10(high)) + 1):
        tick = 10**power
        shapes += [
            f'<path class="grid" d="M{x(tick)} {TOP - 4}V{bottom}"/>',
            f'<text x="{x(tick)}" y="{bottom + 16}" text-anchor="middle">{tick:g}x</text>',
        ]
    for number, (title, ratio) in enumerate(bars):
        y, label = TOP + STEP * number, escape(title.replace("`", ""))
        start, end = sorted([x(1), x(ratio)])
        shapes += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{label}</text>',
            f'<rect x="{start}" y="{y + 3}" width="{max(end - start, 1)}" height="15" '
            f'fill="{FASTER if ratio >= 1 else SLOWER}"/>',
            f'<text x="{end + 7}" y="{y + 15}">{times(ratio)}</text>',
        ]
    return "\n".join([*shapes, "</svg>", ""])
