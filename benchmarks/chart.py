"""Draw speed ratios against their targets, as one self-contained SVG."""

import math
from html import escape

from .rows import Samples
from .servers import OURS

WIDTH, LEFT, RIGHT, TOP, STEP = 780, 340, 670, 48, 26
# It brings its own background, so it is readable whichever theme the page around it has.
STYLE = (
    "svg{font:13px system-ui,sans-serif}text{fill:#1f2328}.page{fill:#fff}"
    ".grid{stroke:#8886}.target{stroke:#1f2328;stroke-width:2}"
    "@media(prefers-color-scheme:dark){"
    "text{fill:#e6edf3}.page{fill:#0d1117}.target{stroke:#e6edf3}}"
)
MET, MISSED = "#3b8eea", "#d9822b"
CAPTION = "Times as fast as the faster peer, on a log scale. Upright marks are the targets."


def _bars(samples: Samples) -> list[tuple[str, float, float]]:
    bars = []
    for row, values in samples.items():
        figures = {name: row.summary(runs) for name, runs in values.items()}
        ratio = row.ratio(figures.pop(OURS, None), list(figures.values()))
        if row.kind == "faster" and ratio is not None:
            bars.append((row.title.replace("`", ""), ratio, row.target))
    return bars


def svg(samples: Samples) -> str:
    bars = _bars(samples)
    values = [1, 10, *(value for _, *pair in bars for value in pair)]
    low, high = min(1, 0.8 * min(values)), max(values)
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
    for tick in (10**power for power in range(int(math.log10(high)) + 1)):
        shapes += [
            f'<path class="grid" d="M{x(tick)} {TOP - 4}V{bottom}"/>',
            f'<text x="{x(tick)}" y="{bottom + 16}" text-anchor="middle">{tick}x</text>',
        ]
    for number, (title, ratio, target) in enumerate(bars):
        y, met = TOP + STEP * number, ratio >= target
        label = f"{ratio:.{2 if ratio < 10 else 0}f}x{'' if met else ', missed'}"
        shapes += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{escape(title)}</text>',
            f'<rect x="{LEFT}" y="{y + 3}" width="{x(ratio) - LEFT}" height="15" '
            f'fill="{MET if met else MISSED}"/>',
            f'<path class="target" d="M{x(target)} {y}v21"/>',
            f'<text x="{x(max(ratio, target)) + 7}" y="{y + 15}">{label}</text>',
        ]
    return "\n".join([*shapes, "</svg>", ""])
