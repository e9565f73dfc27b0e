"""The record of what is public. `python -m tests.public.record` adds to it, and never removes."""

import sys
from pathlib import Path
from typing import NamedTuple

from tests.public import surface

FILE = Path(__file__).with_name("surface.txt")
HEADER = "# What users may rely on. `=` marks an optional argument. `make record` adds to it.\n"


class Signature(NamedTuple):
    kind: str
    positional: list[str]
    named: set[str]
    optional: set[str]
    stars: set[int]


def load():
    lines = FILE.read_text().splitlines()
    return dict(line.split(": ", 1) for line in lines if not line.startswith("#"))


def save(shapes):
    FILE.write_text(HEADER + "".join(f"{name}: {shapes[name]}\n" for name in sorted(shapes)))


def broken(recorded, current):
    """One line for each thing that would stop working."""
    return [
        f"{name}: was {shape}, is {current.get(name, 'gone')}"
        for name, shape in recorded.items()
        if name not in current or not is_compatible(shape, current[name])
    ]


def is_compatible(old, new):
    """Whether all that could be done with the old shape can be done with the new."""
    if not (old.endswith(")") and new.endswith(")")):
        return set(old.split()) <= set(new.split())
    was, now = _parse(old), _parse(new)
    if was.kind != now.kind or len(was.positional) > len(now.positional):
        return False
    renamed = dict(zip(was.positional, now.positional, strict=False))
    if any(name in was.named and name != renamed[name] for name in renamed):
        return False
    if 1 in was.stars and len(was.positional) != len(now.positional):
        return False
    always_given = {renamed.get(n, n) for n in {*was.positional, *was.named} - was.optional}
    demanded = {*now.positional, *now.named} - now.optional
    return was.named <= now.named and was.stars <= now.stars and demanded <= always_given


def _parse(shape):
    kind, _, words = shape.removesuffix(")").partition("(")
    found, by_position = Signature(kind, [], set(), set(), set()), True
    for word in filter(None, words.split(", ")):
        name = word.removesuffix("=")
        if word == "/":
            found.named.clear()
        elif word.startswith("*"):
            by_position = False
            if word != "*":
                found.stars.add(word.count("*"))
        else:
            found.named.add(name)
            if by_position:
                found.positional.append(name)
            if word != name:
                found.optional.add(name)
    return found


if __name__ == "__main__":
    shapes = surface.current()
    if problems := broken(load(), shapes):
        sys.exit("\n".join(["Nothing was recorded, since these would break users:", *problems]))
    save(shapes)
