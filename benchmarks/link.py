"""Stock `hg clone` from our server through slow links, and the rate below which a stream loses."""

import argparse
import itertools
import math
import tempfile
from pathlib import Path

from . import report, waiting
from .programs import positive, progress, run_main
from .rows import BYTES, SECONDS
from .servers import OURS
from .source import CACHE, SHAPES, Source, generated
from .throttle import throttled
from .trial import Trial

STREAM, PLAIN_STREAM, CHANGEGROUP = "zstd stream", "Plain stream", "zstd changegroup"
WAYS = {  # with the repository's settings
    STREAM: "",
    PLAIN_STREAM: "compressionengines = zlib",  # which is never used for a stream
    CHANGEGROUP: "preferuncompressed = false",
}

Times = dict[float, float]  # seconds by Mbit/s, fastest link first


def _measure(trial: Trial, repository: Path, way: str, rates: list[float]) -> tuple[int, Times]:
    """The bytes on the wire, and the times from a warm cache."""
    (repository / ".hg" / "hgrc").write_text(f"[server]\n{WAYS[way]}\n")
    times = {}
    with trial.serving(repository) as client:
        waiting.clone(trial, client.url)
        for rate in rates:
            with throttled(client.url, rate * 1e6) as link:
                times[rate] = waiting.clone(trial, link.url).seconds
            progress(f"{way} at {rate:g} Mbit/s: {SECONDS.show(times[rate])}")
    return link.received, times


def break_even(stream: Times, changegroup: Times) -> str:
    """Interpolated in the time that a bit takes, between the rates where the lead changes."""
    leads = [(rate, changegroup[rate] - stream[rate]) for rate in stream]
    if leads[0][1] <= 0:
        return "none: it loses at full speed"
    for (fast, won), (slow, lost) in itertools.pairwise(leads):
        if lost <= 0:
            share = won / (won - lost)
            return f"{1 / ((1 - share) / fast + share / slow):.0f} Mbit/s"
    return f"below {leads[-1][0]:g} Mbit/s"


def markdown(results: dict[str, tuple[int, Times]]) -> str:
    changegroup = results[CHANGEGROUP][1]
    links = ["Full speed" if rate == math.inf else f"{rate:g} Mbit/s" for rate in changegroup]
    table = [["Sent as", "Bytes", *links, "Break-even"], ["---", *["---:"] * (len(links) + 2)]]
    for way, (size, times) in results.items():
        even = "-" if way == CHANGEGROUP else break_even(times, changegroup)
        table.append([way, BYTES.show(size), *map(SECONDS.show, times.values()), even])
    return "\n".join(report.table_lines(table))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.link", description=__doc__)
    parser.add_argument("--shape", choices=SHAPES, default="usual")
    parser.add_argument("--changesets", type=positive, metavar="N")
    parser.add_argument(
        "--rates", type=positive, nargs="*", default=[100, 40, 15], metavar="MBIT/S"
    )
    parser.add_argument("--no-check", action="store_true", help="skip hg verify")
    options = parser.parse_args()
    rates = sorted({math.inf, *options.rates}, reverse=True)
    CACHE.mkdir(exist_ok=True)
    original = generated(options.changesets or SHAPES[options.shape], options.shape)
    with tempfile.TemporaryDirectory(dir=CACHE, prefix="run-") as scratch:
        source = Source(original, Path(scratch))
        trial = Trial(OURS, source, Path(scratch), not options.no_check, 1, {})
        repository = trial.full_repository()
        print(markdown({way: _measure(trial, repository, way, rates) for way in WAYS}))


if __name__ == "__main__":
    run_main(main)
