import pytest

from aiohg_storage import BundleError, LimitError, Limits, TruncatedBundleError
from aiohg_storage._exchange import bundle, changegroup
from aiohg_storage._exchange.compression import Compression
from aiohg_storage._exchange.unbundle import PeerAbortError, read_parts
from tests.storage.samples import line_of, patch
from tests.support import bundles

COMMITS = line_of({b"a": b"one"}, {b"a": b"", b"b": b"two"})
GROUP = bundles.changegroup(COMMITS, "01")
FORMS = [(2, each) for each in Compression] + [(1, each) for each in list(Compression)[:3]]


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def decode_group(blocks, version):
    decoder = changegroup.Decoder(version)
    events = [event for block in blocks for event in decoder.feed(block)]
    decoder.close()
    return events


def decode_bundle(blocks, limits=None):
    found = []
    for part, payload in read_parts(bundle.Decoder(limits), blocks):
        found.append((part.type, part.get(b"version"), b"".join(payload)))
        decode_group([found[-1][2]], "01")  # only the changegroup knows where a bundle1 ends
    return found


def encode(container, compression):
    if container == 1:
        return b"".join(bundle.encode_bundle1([GROUP], compression))
    part = bundle.Part(b"changegroup", required={b"version": b"01"})
    return b"".join(bundle.encode_bundle2(bundle.stream_part(part, cut(GROUP, 300)), compression))


@pytest.mark.parametrize("version", ["01", "02"])
@pytest.mark.parametrize("large", [20, 1 << 20])
class TestChangegroup:
    @pytest.fixture
    def data(self, monkeypatch, version, large):
        monkeypatch.setattr(changegroup, "_MAX_PATH_SIZE", large)
        monkeypatch.setattr(changegroup, "_LARGE_DELTA", large)
        return bundles.changegroup(COMMITS, version)

    def test_whole(self, data, version):
        texts = {bundles.NULL: b""}
        for event in decode_group([data], version):
            if isinstance(event, changegroup.Revision):
                texts[event.node] = patch(texts[event.base], event.delta)
        sent = [
            r for each in COMMITS for r in (each.changeset, each.manifest, *each.files.values())
        ]
        assert texts == {bundles.NULL: b""} | {each.node: each.text for each in sent}

    def test_in_pieces(self, data, version):
        for size in (1, 2, 7, 105, 200):
            assert decode_group(cut(data, size), version) == decode_group([data], version)

    def test_trailing_byte(self, data, version):
        for blocks in ([data + b"\0"], [data, b"\0"]):
            with pytest.raises(BundleError, match="unexpected bytes"):
                decode_group(blocks, version)

    def test_every_truncation(self, data, version):
        for size in range(len(data)):
            with pytest.raises(TruncatedBundleError):
                decode_group([data[:size]], version)


@pytest.mark.parametrize("length", [-1, 1, 4, 103])
def test_impossible_chunk_length(length):
    with pytest.raises(BundleError, match="impossible chunk length"):
        decode_group([length.to_bytes(4, signed=True)], "02")


@pytest.mark.parametrize("form", FORMS, ids=lambda form: f"{form[0]}-{form[1].value}")
class TestBundle:
    def test_whole_and_in_pieces(self, form):
        for size in (1, 5, 10_000):
            assert decode_bundle(cut(encode(*form), size)) == [(b"changegroup", b"01", GROUP)]

    def test_trailing_byte(self, form):
        for blocks in ([encode(*form) + b"\0"], [encode(*form), b"\0"]):
            with pytest.raises(BundleError, match="unexpected bytes"):
                decode_bundle(blocks)

    def test_every_truncation(self, form):
        data = encode(*form)
        for size in range(len(data)):
            with pytest.raises(TruncatedBundleError):
                decode_bundle([data[:size]])

    def test_unpacked_size_is_limited(self, form):
        with pytest.raises(LimitError, match="max_unpacked_size"):
            decode_bundle([encode(*form)], Limits(max_unpacked_size=len(GROUP) - 1))


def test_error_part_interrupts_a_payload():
    error = bundle.encode_part(bundle.Part(b"error:abort", required={b"message": b"gave up"}))
    start = bundle.PLAIN_HEADER + bundle.encode_part_header(bundle.Part(b"changegroup"))
    with pytest.raises(PeerAbortError, match="gave up"):
        decode_bundle(cut(start + bundle.INTERRUPT + error, 1))
