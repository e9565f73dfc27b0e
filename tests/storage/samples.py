"""Seeded inputs, and slow, obvious twins of the storage code."""

import io
import struct

from aiohg_storage._revlog.index import Entry, Index
from tests.support import bundles


def hunks_of(delta):
    while delta:
        start, end, size = struct.unpack(">iii", delta[:12])
        yield start, end, delta[12 : 12 + size]
        delta = delta[12 + size :]


def patch(base, delta):
    for start, end, data in reversed(list(hunks_of(delta))):
        base = base[:start] + data + base[end:]
    return base


def random_index(rng, count):
    """A graph with several roots, merges, and now and then a lone second parent."""
    index = Index(b"sample.i")
    for rev in range(count):
        p1 = rng.randrange(max(rev - 5, -1), rev) if rng.random() < 0.9 else -1
        p2 = rng.randrange(-1, rev) if rng.random() < 0.3 else -1
        index.append(Entry(0, 0, 0, rev, rev, p1, -1 if p2 == p1 else p2, rng.randbytes(20)))
    return index


def ancestors(index, revs):
    found = set(revs)
    for rev in reversed(range(len(index))):
        if rev in found:
            found |= {index.p1[rev], index.p2[rev]}
    return found - {-1}


def maxima(index, revs):
    return {rev for rev in revs if not any(rev in ancestors(index, [o]) for o in revs if o != rev)}


def some(rng, count, most=3):
    return rng.sample(range(count), rng.randint(0, min(most, count)))


def line_of(*changes):
    """One commit for each map of changes, each the child of the one before."""
    commits = []
    for change in changes:
        commits.append(bundles.commit(change, *commits[-1:]))
    return commits


def add(repository, commits):
    return repository.unbundle(io.BytesIO(bundles.bundle_file(commits)))
