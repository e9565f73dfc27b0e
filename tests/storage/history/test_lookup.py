import pytest

from aiohg_storage import UnknownRevisionError
from tests.storage.samples import add, line_of
from tests.support import bundles


def test_tags_of_competing_heads_match_hg(ours, judge, rng):
    trunk = line_of(*({b"a": b"%d" % n} for n in range(3)))
    values = [*(each.hex for each in trunk), "0" * 40, "e" * 40, "nonsense"]

    def tags_file():
        lines = (f"{rng.choice(values)} tag {rng.randrange(15)}\n" for _ in range(40))
        return "".join(lines).encode()

    add(ours, trunk + [bundles.commit({b".hgtags": tags_file()}, trunk[-1]) for _ in range(4)])
    lines = judge.run("tags", "-T", "{node}{tag}\\n").out.splitlines()
    expected = {line[40:]: line[:40] for line in lines if line[40:] != "tip"}
    assert {name: node.hex() for name, node in ours.snapshot().tags().items()} == expected


def test_lookup_prefers_what_hg_prefers(ours, judge):
    commits = line_of(*({b"a": b"%d" % n} for n in range(4)))
    add(ours, commits)
    judge.update(1)
    judge.run("tag", "--local", "-r", "0", "both", "default")
    judge.run("bookmark", "-f", "-r", "2", "both", commits[3].hex[:8])
    keys = ["tip", "null", ".", "0", "-1", "-4", "both", "default", commits[3].hex[:8]]
    for key in [*keys, commits[1].hex, commits[2].hex[:7], "0" * 40]:
        assert ours.snapshot().lookup(key).hex() == judge.node(key), key
    for key in ("", "-5", "nothing", "f" * 40):
        assert key not in ours.snapshot()


def test_shared_prefix_is_ambiguous(ours):
    commits = line_of(*({b"a": b"%d" % n} for n in range(40)))
    add(ours, commits)
    prefix = max("abcdef", key=[each.hex[0] for each in commits].count)
    with pytest.raises(UnknownRevisionError, match="ambiguous"):
        ours.snapshot().lookup(prefix)
