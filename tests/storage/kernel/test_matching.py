"""The kernel lines texts up as Python does, which matters most where lines repeat."""

import random

import pytest

from aiohg_storage._kernel import compiled
from aiohg_storage._merge import matching


def edited(chance, lines, line):
    lines = list(lines)
    for _ in range(chance.choice([0, 1, 2, 6])):
        at, size, source = chance.randint(0, len(lines)), chance.randrange(9), chance.randrange(99)
        moved, made = lines[source : source + size], [line() for _ in range(size)]
        lines[at : at + chance.randrange(9)] = chance.choice([[], moved, made])
    return lines


@pytest.mark.parametrize(
    ("length", "kinds", "rounds"),
    [(8, 2, 3000), (40, 4, 2000), (200, 60, 300), (2500, 2000, 40), (33_000, 10**6, 4)],
)
def test_the_same_runs(length, kinds, rounds):
    chance = random.Random(length)

    def line():
        """A third are blank, which in a long text makes them too common to count."""
        return b"\n" if chance.random() < 0.35 else b"%d\n" % chance.randrange(kinds)

    for _ in range(rounds):
        old = [line() for _ in range(length if length > 200 else chance.randint(0, length))]
        new = edited(chance, old, line)
        expected = matching._runs(old, new, lambda: None)
        assert sorted(compiled.matching_runs(old, new)) == sorted(expected), (old, new)


def test_long_work_is_left_to_python_which_can_be_stopped():
    old, new, checks = [b"a\n", b"b\n"] * 900, [b"a\n"] * 900, iter(range(5))
    assert compiled.matching_runs(old, new) is None
    with pytest.raises(StopIteration):
        matching.matching_runs(old, new, lambda: next(checks))


def test_lines_are_bytes():
    with pytest.raises(TypeError):
        compiled.matching_runs([b"a"], ["a"])
