"""Public names, arguments, flags, settings and routes stay as surface.txt has them."""

import pytest

from tests.public import record, surface


@pytest.fixture(scope="module")
def current():
    return surface.current()


def test_nothing_is_removed_or_changed_incompatibly(current):
    assert record.broken(record.load(), current) == []


def test_every_addition_is_recorded(current):
    added = [f"{name}: {shape}" for name, shape in sorted(current.items() - record.load().items())]
    assert not added, "\n".join(["If these are meant to be public, run `make record`:", *added])


def test_a_removal_is_noticed():
    assert record.broken({"aiohg log -r": "value"}, {}) == ["aiohg log -r: was value, is gone"]


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        ("(a)", "(a, b=, *, c=)", True),
        ("(a)", "(a=)", True),
        ("(*, a, b)", "(b, a)", True),
        ("(A, /)", "(B, C=, /)", True),
        ("class Exception", "class OSError Exception", True),
        ("(a)", "(a, b)", False),
        ("(a)", "(a, *, b)", False),
        ("(a)", "(b)", False),
        ("(a=)", "(a)", False),
        ("(a, b)", "(b, a)", False),
        ("(a)", "(*, a)", False),
        ("(a)", "(a, /)", False),
        ("(*, a=)", "()", False),
        ("(*rest)", "(a=, *rest)", False),
        ("(**options)", "()", False),
        ("async ()", "()", False),
        ("attribute", "()", False),
        ("class OSError Exception", "class Exception", False),
        ("member 1", "member 2", False),
        ("value repeatable", "value", False),
    ],
)
def test_what_counts_as_compatible(old, new, compatible):
    assert record.is_compatible(old, new) is compatible
