import pytest

from aiohg_storage import NULL_NODE
from aiohg_storage._history import changeset, filetext, manifest
from aiohg_storage._revlog import delta
from tests.support.bundles import hunk

PATHS = [b"a", b"a b", b"a.c", b"a/b", b"a0", b"ab", b"b", b"\xff"]


def line(path):
    return b"%s\0%s\n" % (path, b"1" * 40)


def test_seek_and_find_match_a_scan(rng):
    for _ in range(100):
        held = sorted(rng.sample(PATHS, rng.randint(0, len(PATHS))))
        text = b"".join(map(line, held))
        for path in PATHS:
            assert manifest.seek(text, path) == sum(len(line(p)) for p in held if p < path)
            assert manifest.find(text, path) == manifest.parse(text).get(path)


def test_checking_a_delta_agrees_with_checking_the_whole(rng):
    for _ in range(1000):
        lines = [line(path) for path in sorted(rng.sample(PATHS, 4))]
        cuts = [len(b"".join(lines[:n])) for n in sorted(rng.choices(range(5), k=4))]
        new = [rng.choices(PATHS, k=rng.randrange(3)) for _ in range(2)]
        change = b"".join(hunk(*cuts[2 * n :][:2], b"".join(map(line, new[n]))) for n in (0, 1))
        base = b"".join(lines)
        text, hunks = delta.apply(base, change), delta.parse(change, len(base))
        paths = [each.split(b"\0")[0] for each in text.splitlines()]
        if paths == sorted(set(paths)):
            assert [path for path, _ in manifest.check_delta(base, text, hunks)] == new[0] + new[1]
        else:
            with pytest.raises(manifest.ManifestError, match="out of order"):
                manifest.check_delta(base, text, hunks)


def test_manifest_delta_may_not_cut_a_line():
    base, change = line(b"a"), hunk(2, 3, b"2")
    with pytest.raises(manifest.ManifestError, match="whole lines"):
        manifest.check_delta(base, delta.apply(base, change), delta.parse(change, len(base)))


@pytest.mark.parametrize("text", [b"a\n", line(b""), line(b"a")[:-1], line(b"a")[:-1] + b"t\n"])
def test_malformed_manifest_line_is_refused(text):
    with pytest.raises(manifest.ManifestError, match="malformed"):
        manifest.parse(text)


def test_unsafe_paths():
    unsafe = [b"", b"/a", b"a/", b"a//b", b"./a", b"a/../b", b".hg/hgrc", b"a/.HG", b"a\n", b"a\r"]
    safe = [b".hgtags", b"a.hg/b", b"...", b"a..b", b" ", b"\xff"]
    assert list(filter(manifest.is_safe_path, unsafe + safe)) == safe


def test_changeset_round_trips(rng):
    for _ in range(200):
        value, description = (bytes(rng.choices(b"\\\n\r\0n0x: ", k=6)) for _ in range(2))
        extra, user = {b"branch": value, b"close": b"1"}, rng.choice([b"", b"a: b"])
        files = tuple(PATHS[: rng.randrange(3)])
        text = changeset.build(NULL_NODE, user, -5, 3600, extra, files, description)
        found = changeset.parse(NULL_NODE, NULL_NODE, NULL_NODE, text)
        assert (found.raw_user, found.time, found.zone) == (user, -5, 3600)
        assert (found.extra, found.files, found.raw_description) == (extra, files, description)
        assert changeset.branch_of(text) == (value.decode(), True)


@pytest.mark.parametrize("source", [None, (b"old: name", b"\1" * 20)])
@pytest.mark.parametrize("content", [b"", b"plain", b"\1\n", b"\1\ncopy: a\n\1\n"])
def test_file_text_round_trips(content, source):
    text = filetext.build(content, source)
    assert (text[filetext.content_start(text) :], filetext.copy_source(text)) == (content, source)
