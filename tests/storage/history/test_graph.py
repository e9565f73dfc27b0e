from aiohg_storage._history import changeset, graph
from aiohg_storage._history.heads import BranchHeads, Heads
from aiohg_storage._history.phases import Phases, parse_roots
from tests.storage.samples import ancestors, maxima, random_index, some

COUNT = 25


def test_walks_match_sets_of_ancestors(rng):
    for _ in range(100):
        index = random_index(rng, COUNT)
        left, right = some(rng, COUNT), some(rng, COUNT)
        above, common = ancestors(index, left), ancestors(index, right)
        assert graph.missing(index, [*left, -1], right) == sorted(above - common)
        lazy = graph.Ancestors(index, left)
        assert {rev for rev in rng.sample(range(COUNT), COUNT) if rev in lazy} == above
        below = {rev for rev in range(COUNT) if ancestors(index, [rev]) & set(left)}
        assert graph.descendants(index, left, COUNT) == below
        assert graph.maxima(index, left + right) == maxima(index, left + right)
        assert graph.childless(index, above) == maxima(index, above)
        assert ancestors(index, graph.frontier(index, right, below)) == common - below
        a, b = rng.randrange(COUNT), rng.randrange(COUNT)
        shared = ancestors(index, [a]) & ancestors(index, [b])
        assert graph.common_ancestor_heads(index, a, b) == sorted(maxima(index, shared))


def phases_from(index, count, roots):
    return [max(roots.get(a, 0) for a in ancestors(index, [rev])) for rev in range(count)]


def test_phases_under_changing_roots_match_a_fresh_start(rng):
    for _ in range(40):
        index, phases = random_index(rng, COUNT), Phases()
        for count in sorted(rng.choices(range(COUNT), k=8)):
            roots = {rev: phase for rev, phase in phases.roots.items() if rng.random() < 0.8}
            roots |= {rev: rng.choice([1, 2, 96]) for rev in some(rng, count, 2)}
            phases = phases.with_roots(index, count, roots)
            expected = phases_from(index, count, roots)
            assert list(phases.by_rev) == expected
            assert phases.at_least(2) == [rev for rev in range(count) if expected[rev] >= 2]


def test_extending_and_lowering_keep_roots_and_phases_in_step(rng):
    for _ in range(40):
        index, phases, expected = random_index(rng, COUNT), Phases(), []
        for count in sorted(rng.choices(range(COUNT), k=8)):
            new, low, revs = rng.randrange(3), rng.randrange(2), some(rng, count, 2)
            for rev in range(len(expected), count):
                expected.append(max([new, *(expected[p] for p in index.parents(rev))]))
            for rev in ancestors(index, revs):
                expected[rev] = min(expected[rev], low)
            phases = phases.extended(index, count, new).lowered(index, revs, low)
            stored = parse_roots(phases.serialize(index), index, count)
            assert list(phases.by_rev) == phases_from(index, count, stored) == expected
            heads = some(rng, count)
            public = {rev for rev in ancestors(index, heads) if not expected[rev]}
            assert ancestors(index, phases.public_frontier(index, heads)) == public


class Changelog:
    def __init__(self, index, branches):
        self.index, self.branches = index, branches

    def texts(self, revs):
        for rev in revs:
            extra = {b"branch": self.branches[rev].encode()}
            yield rev, self.index.entry(rev), changeset.build(bytes(20), b"u", 0, 0, extra, (), b"")


def test_incremental_heads_match_their_definition(rng):
    for _ in range(60):
        index, names = random_index(rng, COUNT), rng.choices("abc", k=COUNT)
        heads, branches, secret = Heads(), BranchHeads(), []
        for count in sorted(rng.choices(range(COUNT), k=6)):
            if rng.random() < 0.3:
                secret = some(rng, COUNT, 1)
            excluded = frozenset(r for r in graph.descendants(index, secret, count) if r < count)
            revs = set(range(count)) - excluded
            heads = heads.updated(index, count, excluded)
            branches = branches.updated(Changelog(index, names), heads)
            assert heads.revs == maxima(index, revs)
            assert branches.by_branch == {
                name: maxima(index, [rev for rev in revs if names[rev] == name])
                for name in {names[rev] for rev in revs}
            }
