"""Measure aiohg beside hg, `hg serve` and hgweb under gunicorn, on loopback (Linux only)."""

import argparse
import itertools
import json
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path

from . import chart, floor, report, scale, shapes
from .programs import positive, progress, run_main
from .rows import Samples
from .scenarios import PEAK_MEMORY, SCENARIOS
from .servers import CONTENDERS, OURS
from .source import CACHE, SHAPES, Source, generated
from .trial import Trial


def some_of(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = set(text.split(","))
        if "shapes" in names and known is SCENARIOS:
            names = names - {"shapes"} | set(shapes.SCENARIOS)
        if not names.issubset(known):
            raise argparse.ArgumentTypeError(f"choose from {', '.join(known)}")
        return [name for name in known if name in names]

    return parse


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"`--only shapes` is short for {','.join(shapes.SCENARIOS)}.",
    )
    history = parser.add_mutually_exclusive_group()
    history.add_argument(
        "--changesets",
        type=positive,
        metavar="N",
        help="length of the synthetic history (default: the shape's own)",
    )
    history.add_argument("--repo", type=Path, metavar="PATH", help="use a copy of this repository")
    parser.add_argument("--shape", choices=SHAPES, help="of the synthetic history (default: usual)")
    for flag, known in [("--only", SCENARIOS), ("--servers", CONTENDERS)]:
        parser.add_argument(
            flag,
            type=some_of(known),
            metavar="NAME,...",
            help=f"some of: {', '.join(known)}",
        )
    parser.add_argument(
        "--ours", dest="servers", action="store_const", const=[OURS], help="leave out the peers"
    )
    parser.add_argument("--runs", type=positive, default=3, metavar="N", help="default: 3")
    parser.add_argument(
        "--peer-runs", type=positive, metavar="N", help="run the peers only so often"
    )
    checks = parser.add_mutually_exclusive_group()
    checks.add_argument("--no-check", action="store_true", help="skip hg unbundle and hg verify")
    checks.add_argument(
        "--check-only",
        type=some_of(SCENARIOS),
        metavar="NAME,...",
        help="run those two only on our answers, in these scenarios",
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every sample here")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--chart", type=Path, metavar="FILE", help="also draw the ratios, as SVG")
    mode.add_argument(
        "--scale", action="store_true", help="compare our server on ten times the history"
    )
    options = parser.parse_args()
    if options.repo and (options.shape or options.scale):
        parser.error("--shape and --scale are for synthetic histories, not for --repo")
    if options.scale and options.servers not in (None, [OURS]):
        parser.error("--scale runs only our server")
    options.peer_runs = min(options.peer_runs or options.runs, options.runs)
    options.shape = options.shape or "usual"
    options.changesets = options.changesets or SHAPES[options.shape]
    options.only = options.only or list(scale.SCENARIOS if options.scale else SCENARIOS)
    options.servers = options.servers or ([OURS] if options.scale else list(CONTENDERS))
    if options.chart and (OURS not in options.servers or len(options.servers) < 2):
        parser.error("--chart needs our server and a peer")
    return options


def measure(options: argparse.Namespace, source: Source, scratch: Path) -> Samples:
    samples: Samples = defaultdict(lambda: defaultdict(list))
    peaks = defaultdict(list)
    # Contenders take turns, so that a busy spell on the machine falls on all of them.
    for name, run, contender in itertools.product(
        options.only, range(1, options.runs + 1), options.servers
    ):
        if contender != OURS and run > options.peer_runs:
            continue
        checking = run == 1 and not options.no_check
        if options.check_only:
            checking = checking and contender == OURS and name in options.check_only
        progress(f"{name}, run {run} of {options.runs}: {contender}")
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            trial = Trial(contender, source, Path(folder), checking, run, samples)
            figures = SCENARIOS[name](trial)
        if not figures:
            continue
        for row, figure in figures.items():
            samples[row][contender].append(figure)
        if trial.peak_memory:  # some scenarios start no server
            peaks[contender].append(trial.peak_memory)
        shown = [row.unit.show(figure) for row, figure in figures.items()]
        progress(f"    {', '.join(shown)}, peak {PEAK_MEMORY.unit.show(trial.peak_memory)}")
    return {**samples, PEAK_MEMORY: peaks} if peaks else samples


def measure_copy(options: argparse.Namespace, original: Path) -> tuple[Samples, int]:
    """The samples, and how many changesets the repository serves."""
    # Not in the system's temporary folder, which may be in memory, where syncing is free.
    with tempfile.TemporaryDirectory(dir=CACHE, prefix="run-") as scratch:
        source = Source(original, Path(scratch))
        samples = measure(options, source, Path(scratch))
    if options.scale:
        samples[scale.HASHED] = {OURS: [floor.hashed_bytes(original)]}
    return samples, source.changesets


def main() -> None:
    options = parse_options()
    CACHE.mkdir(exist_ok=True)
    original = (options.repo or generated(options.changesets, options.shape)).resolve()
    samples, changesets = measure_copy(options, original)
    setting = {
        "repository": original.name if options.repo else f"synthetic ({options.shape})",
        "changesets": changesets,
        "servers": options.servers,
        "runs": options.runs,
        "peer_runs": options.peer_runs,
        "checked": options.check_only or not options.no_check,
    }
    if options.scale:
        large, _ = measure_copy(options, generated(scale.FACTOR * changesets, options.shape))
        growth = scale.Growth(samples, large)
        text, rows = growth.markdown(setting), growth.results()
    else:
        shape = None if options.repo else options.shape
        samples = {row.on(shape): values for row, values in samples.items()}
        text, rows = report.markdown(samples, setting), report.results(samples)
    print(text)
    if options.json:
        options.json.write_text(json.dumps(report.document(rows, setting), indent=2) + "\n")
    if options.chart:
        options.chart.write_text(chart.svg(rows))


if __name__ == "__main__":
    run_main(main)
