import pytest

from aiohg_storage import CorruptError
from aiohg_storage._revlog import layout, writer
from aiohg_storage._revlog.diff import diff
from aiohg_storage._revlog.reader import Revlog
from tests.support.histories import noise

INLINE = layout.VERSION_1 | layout.HEADER_INLINE
GENERAL = INLINE | layout.HEADER_GENERALDELTA


class Memory(dict):
    def read(self, name, offset=0, size=-1):
        return self.get(name, b"")[offset : None if size < 0 else offset + size]

    def size(self, name):
        return len(self.read(name))

    def append(self, name, *pieces):
        self[name] = self.read(name) + b"".join(pieces)

    def replace(self, name, content):
        self[name] = content

    def writer(self, header=GENERAL):
        policy = writer.WritePolicy(header, True, diff)
        return writer.RevlogWriter(self, layout.load(self, b"f.i"), policy)

    def reader(self):
        return Revlog(self, layout.load(self, b"f.i"))


def stored_sizes_along_chain(revlog, rev):
    while rev is not None:
        entry = revlog.index.entry(rev)
        yield entry.stored_size
        rev = revlog.delta_base(rev, entry)


@pytest.mark.parametrize("header", [INLINE, GENERAL, layout.VERSION_1])
@pytest.mark.parametrize("longest", [5, 1000])
def test_chains_are_bounded_and_read_back(rng, monkeypatch, header, longest):
    monkeypatch.setattr(writer, "MAX_CHAIN_LENGTH", longest)
    monkeypatch.setattr(writer, "MAX_INLINE_SIZE", 4000)
    files, texts = Memory(), []
    for rev in range(150):
        if rev % 17 == 0:
            revlog = files.writer(header)
        parent = rng.randrange(max(rev - 3, 0), rev) if rev else -1
        lines = texts[parent].split(b"\n") if rev else [b"%d" % n * 9 for n in range(30)]
        lines[rng.randrange(30)] = rng.randbytes(30).hex().encode()
        texts.append(b"\n".join(lines))
        revlog.add(rng.randbytes(20), parent, -1, rev, texts[-1])
    reader = files.reader()
    chains = [list(stored_sizes_along_chain(reader, rev)) for rev in range(150)]
    assert 3 < max(map(len, chains)) <= longest + 1
    for rev in rng.sample(range(150), 150):
        assert sum(chains[rev]) <= 2 * len(texts[rev])
        assert reader.text(rev) == files.reader().text(rev) == texts[rev]
    assert [text for _, _, text in files.reader().texts(range(150))] == texts


@pytest.mark.parametrize(("total", "split"), [(131071, False), (131072, True)])
def test_inline_revlog_splits_at_the_same_size_as_in_hg(total, split):
    files, texts = Memory(), [b"\0a", b"\0" + noise(total - 3)]
    for rev, text in enumerate(texts):
        files.writer().add(noise(20, rev), -1, -1, rev, text)
    assert files.size(b"f.d") == (total if split else 0)
    assert [files.reader().text(rev) for rev in (0, 1)] == texts


@pytest.mark.parametrize("name", [b"f.i", b"f.d"])
def test_nothing_is_appended_after_stray_bytes(name):
    files = Memory()
    files.writer(layout.VERSION_1).add(noise(20), -1, -1, 0, b"text")
    files.append(name, b"stray")
    assert files.reader().text(0) == b"text"
    with pytest.raises(CorruptError, match="do not end together"):
        files.writer()


def test_nodes_are_found_by_scan_and_by_map(rng):
    files, nodes = Memory(), [rng.randbytes(20) for _ in range(60)]
    revlog = files.writer()
    for rev, node in enumerate(nodes):
        revlog.add(node, rev - 1, -1, rev, b"")
    index = files.reader().index
    assert index.find(nodes[3][1:] + b"\0") is None  # in the raw bytes, but not as a node
    assert [index.find(node) for node in nodes * 2] == [*range(60)] * 2
