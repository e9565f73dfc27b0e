"""hgweb's JSON pages, as scripts ask for them."""

import json
import statistics
from pathlib import Path

from . import bundle2
from .make_history import END, Head, History, chunk
from .programs import BenchmarkError, hg
from .rows import SECONDS, Figures, Row
from .trial import Trial

JSON = b"application/json"
PAGES = 40
WARMING_PAGES = 5
VERSIONS = 500
ANNOTATIONS = 7

LOG_TIME = Row("A page of the log, as JSON", SECONDS, "faster", 3)
CHANGESET_TIME = Row("A changeset, as JSON", SECONDS, "faster", 3)
TAGS_TIME = Row("The tags, as JSON", SECONDS, "faster", 3)
ANNOTATE_TIME = Row(f"Annotate a file with {VERSIONS} revisions", SECONDS, "faster", 1)


def json_pages(trial: Trial) -> Figures:
    """Each request is for another changeset, far from the one before."""
    nodes, figures = trial.source.nodes, {}
    with trial.serving(trial.full_repository()) as client:
        for row, word in ((LOG_TIME, "shortlog"), (CHANGESET_TIME, "rev"), (TAGS_TIME, "tags")):
            times = []
            for number in range(WARMING_PAGES + PAGES):
                node = nodes[int(number * 2**0.5 % 1 * len(nodes))]
                answer = client.page(f"json-{word}/{node}", JSON)
                if json.loads(answer.body)["node"] != (nodes[-1] if word == "tags" else node):
                    raise BenchmarkError(f"json-{word}/{node} is about another changeset")
                times.append(answer.seconds)
            figures[row] = statistics.median(times[WARMING_PAGES:])
    return figures


def _one_long_file(trial: Trial) -> tuple[Path, str]:
    history, head = History(files=1, seed=3), Head(bytes(20), bytes(20), b"")
    for _ in range(VERSIONS):
        head, _ = history.commit(head, set())
    ((path, file),) = history.files.items()
    groups = [history.changesets, history.manifests, [chunk(path), *file.chunks]]
    changegroup = END.join([*map(b"".join, groups), END])
    repository, bundle = trial.empty_repository(), trial.folder() / "bundle"
    bundle.write_bytes(
        bundle2.encode([bundle2.Part("CHANGEGROUP", changegroup, {"version": "02"})])
    )
    hg(repository, "unbundle", bundle)
    return repository, path.decode()


def annotate(trial: Trial) -> Figures:
    """Each request is for another of the last few versions."""
    (repository, path), times = _one_long_file(trial), []
    with trial.serving(repository) as client:
        for rev in range(VERSIONS - ANNOTATIONS, VERSIONS):
            answer = client.page(f"json-annotate/{rev}/{path}", JSON)
            text = "".join(line["line"] for line in json.loads(answer.body)["annotate"])
            if text != hg(repository, "cat", "-r", str(rev), f"path:{path}"):
                raise BenchmarkError(f"the annotation of {path} is not of its text")
            times.append(answer.seconds)
    return {ANNOTATE_TIME: statistics.median(times)}
