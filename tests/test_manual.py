"""The manual's links lead somewhere, and its figures are the published ones."""

import re
import shutil
from pathlib import Path

import pytest

from benchmarks import publish, report, scale, scenarios, shapes

PROJECT = Path(__file__).resolve().parents[1]
MANUAL = sorted(PROJECT.glob("docs/*.md"))
PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *MANUAL]
WRITTEN = ["README.md", "docs/performance.md", "docs/performance.svg", "benchmarks/published.json"]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    found = re.findall(r"\]\(([^)\s]+)\)", prose(page))
    return [link for link in found if not re.match(r"\w+:", link)]


def anchors(page):
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchors(target).count(anchor) == 1, link


def test_readme_leads_to_every_page():
    assert {f"docs/{page.name}" for page in MANUAL} <= set(links(PROJECT / "README.md"))


@pytest.fixture
def project(tmp_path):
    for name in WRITTEN:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(PROJECT / name, tmp_path / name)
    return tmp_path


def saved(rows, shape="usual", changesets=10_000):
    setting = {"repository": f"synthetic ({shape})", "changesets": changesets}
    return report.document(rows, {**setting, "runs": 7, "checked": True})


def test_figures_are_the_published_ones(project):
    publish.publish([], project)
    for name in WRITTEN:
        assert (project / name).read_text() == (PROJECT / name).read_text()


def test_a_partial_run_changes_only_the_rows_that_it_compares(project):
    page = project / "docs/performance.md"
    samples = {
        scenarios.CLONE_TIME: {"aiohg": [2.0], "gunicorn": [1554.0]},
        scenarios.PUSH_TIME: {"aiohg": [888.0]},
        scenarios.PEAK_MEMORY: {"aiohg": [9999 * 2**20], "gunicorn": [2**20]},
    }
    rows = page.read_text().count("\n|")
    publish.publish([saved(report.results(samples))], project)
    for name in WRITTEN[:3]:
        assert "777x" in (project / name).read_text()
    text = page.read_text()
    assert text.count("\n|") == rows
    assert "Runs: 7" in text
    assert "888.00 s" not in text
    assert "9999 MiB" not in text
    with pytest.raises(ValueError, match="--replace"):
        publish.publish([saved(report.results(samples), changesets=5)], project)


def test_a_new_shape_gets_its_own_tables(project):
    small, large = ({scenarios.PULL_TIME: {"aiohg": [seconds]}} for seconds in (2.0, 6.0))
    runs = [report.results(small), scale.Growth(small, large).results()]
    publish.publish([saved(rows, "odd", 50) for rows in runs], project)
    text = (project / "docs/performance.md").read_text()
    added = text[text.index("## Odd, from 50 changesets") : text.index("## Method")]
    assert "| 2.00 s | - |" in added
    assert "| 6.00 s | 3.00x |" in added


def test_a_run_fills_its_column_of_the_table_by_shape(project):
    samples = {row.on("wide"): {"aiohg": [2.0], "gunicorn": [9.0]} for row in shapes.ROWS}
    samples[scenarios.PEAK_MEMORY.on("wide")] = {"aiohg": [77 * 2**20]}
    publish.publish([saved(report.results(samples), "wide", 2000)], project, replace=True)
    text = (project / "docs/performance.md").read_text()
    table = text.partition("<!-- figures: by shape -->")[2].partition(publish.END)[0]
    wide = [line.split(" | ")[3] for line in table.strip().splitlines()]
    assert (wide[0], wide[2], wide[-1]) == ("Wide", "2.00 s, 4.50x (2x)", "77 MiB (150 MiB)")
