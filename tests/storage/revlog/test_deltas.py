import pytest

from aiohg_storage._revlog import chunk, delta, diff
from tests.storage.samples import hunks_of, patch
from tests.support.bundles import hunk


def random_delta(rng, base):
    cuts = sorted(rng.randint(0, len(base)) for _ in range(2 * rng.choice([0, 1, 3, 12])))
    pairs = zip(cuts[::2], cuts[1::2], strict=True)
    return b"".join(hunk(start, end, rng.randbytes(rng.randrange(6))) for start, end in pairs)


def edited(rng, lines, pool):
    lines = list(lines)
    for _ in range(rng.randrange(5)):
        at = rng.randint(0, len(lines))
        lines[at : at + rng.randrange(3)] = rng.choices(pool, k=rng.randrange(3))
    return lines


def assert_whole_lines(old, new, change):
    assert patch(old, change) == delta.apply(old, change) == new
    for start, end, data in hunks_of(change):
        assert all(at in (0, len(old)) or old[at - 1] == 10 for at in (start, end))
        assert not data or data.endswith(b"\n") or new.endswith(data)


def test_apply_and_chain_match_slicing(rng):
    for _ in range(100):
        first = text = rng.randbytes(rng.randrange(40))
        chain = []
        for _ in range(rng.randrange(8)):
            chain.append(random_delta(rng, text))
            assert delta.apply(text, chain[-1]) == patch(text, chain[-1])
            text = patch(text, chain[-1])
        assert delta.apply_chain(first, chain) == text


@pytest.mark.parametrize(
    "bad",
    [
        hunk(0, 6, b""),
        hunk(3, 2, b""),
        hunk(0, 3, b"") + hunk(2, 4, b""),
        hunk(0, 1, b"ab")[:-1],
        hunk(0, 1, b"")[:-1],
        bytes(8) + b"\xff" * 4,
        b"\xff" * 4 + bytes(8),
    ],
)
def test_malformed_delta_is_refused(bad):
    with pytest.raises(delta.DeltaError):
        delta.apply(b"12345", bad)


@pytest.mark.parametrize("limit", [None, "_MAX_LCS_CELLS", "_MAX_DIFFED_SIZE"])
def test_diff_round_trips_in_whole_lines(rng, monkeypatch, limit):
    if limit:
        monkeypatch.setattr(diff, limit, 8)
    pool = [b"\n", b"a\r\n", b"\r", b"\0", b"x" * 9000 + b"\n", *(b"%d\n" % n for n in range(20))]
    for _ in range(200):
        lines = rng.choices(pool, k=rng.randrange(25))
        old, new = b"".join(lines), b"".join(edited(rng, lines, pool))
        assert_whole_lines(old, new, diff.diff(old, new))


def test_diff_leaves_out_lines_that_stay():
    assert diff.diff(b"a\nb\nc\nd\n", b"A\nb\nc\nD\n") == hunk(0, 2, b"A\n") + hunk(6, 8, b"D\n")


def test_diff_against_nothing_is_one_hunk():
    assert diff.diff(b"", b"a\nb\n") == diff.diff_sorted(b"", b"a\nb\n") == hunk(0, 0, b"a\nb\n")


def test_diff_sorted_inserts_exactly_the_new_lines(rng):
    pool = [b"dir/%d\0%040x\n" % (n // 2, n) for n in range(2000)]
    for _ in range(100):
        before = sorted(rng.sample(pool, rng.choice([0, 1, 5, 900])))
        after = sorted(set(edited(rng, before, pool)))
        old, new = b"".join(before), b"".join(after)
        change = diff.diff_sorted(old, new)
        assert_whole_lines(old, new, change)
        inserted = b"".join(data for _, _, data in hunks_of(change))
        assert inserted == b"".join(sorted(set(after) - set(before)))


def test_diff_sorted_round_trips_damaged_manifests(rng):
    for _ in range(500):
        old, new = (bytes(rng.choices(b"ab\n", k=rng.randrange(9))) for _ in range(2))
        assert patch(old, diff.diff_sorted(old, new)) == new


@pytest.mark.parametrize("zstd", [False, True])
def test_chunks_round_trip(rng, zstd):
    texts = [b"", b"u", b"x", b"(", b"\0", b"ab" * 99, b"ab" * 600_000, rng.randbytes(1_100_000)]
    for text in texts:
        assert chunk.decompress(b"".join(chunk.compress(text, zstd))) == text


@pytest.mark.parametrize("zstd", [False, True])
def test_every_truncated_chunk_is_refused(zstd):
    _, whole = chunk.compress(b"ab" * 99, zstd)
    for size in range(1, len(whole)):
        with pytest.raises(chunk.ChunkError):
            chunk.decompress(whole[:size])


def test_rewritten_binary_is_replaced_without_a_line_diff(rng, monkeypatch):
    old, new = rng.randbytes(1 << 18), rng.randbytes(1 << 18)
    monkeypatch.delattr(diff, "changed_ranges")
    assert delta.apply(old, diff.diff(old, new)) == new


def test_binary_that_moved_or_was_edited_at_both_ends_gets_a_small_delta(rng):
    old = rng.randbytes(1 << 18)
    for new in (b"head" + old + b"tail", old[5000:] + old[:5000]):
        made = diff.diff(old, new)
        assert delta.apply(old, made) == new
        assert len(made) < len(old) // 20
