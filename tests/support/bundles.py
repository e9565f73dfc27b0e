"""A naive writer of changegroups and bundles. It checks nothing, so it can write bad ones."""

import hashlib
import struct
from dataclasses import dataclass, field

NULL = bytes(20)
END = bytes(4)


def hunk(start, end, data):
    return struct.pack(">III", start, end, len(data)) + data


def chunk(data):
    return struct.pack(">I", len(data) + 4) + data


@dataclass
class Revision:
    """The node is fixed at creation, so changing `text` afterwards breaks the hash."""

    text: bytes
    p1: bytes = NULL
    p2: bytes = NULL
    link: bytes = NULL
    base: bytes = NULL
    delta: bytes | None = None  # Sent in place of the full text, in version 02.
    node: bytes = field(init=False)

    def __post_init__(self):
        self.node = hashlib.sha1(b"".join(sorted([self.p1, self.p2])) + self.text).digest()


@dataclass
class Commit:
    """A changeset, with the manifest and the file revisions that it introduces."""

    changeset: Revision
    manifest: Revision | None
    files: dict[bytes, Revision]
    tree: dict[bytes, bytes]

    @property
    def hex(self):
        return self.changeset.node.hex()


def commit(changes, *parents, user=b"test", message=b"change", edit_manifest=bytes):
    """Commit `changes`, a map from path to content or to None for a removal."""
    trees = [*(parent.tree for parent in parents), {}, {}]
    tree, files = trees[1] | trees[0], {}
    for path, content in changes.items():
        if content is None:
            del tree[path]
            continue
        older = dict.fromkeys(side[path] for side in trees if path in side)
        files[path] = Revision(content, *older)
        tree[path] = files[path].node
    lines = b"".join(b"%s\0%s\n" % (path, tree[path].hex().encode()) for path in sorted(tree))
    manifest = Revision(edit_manifest(lines), *dict.fromkeys(p.manifest.node for p in parents))
    text = b"\n".join([manifest.node.hex().encode(), user, b"0 0", *sorted(changes), b"", message])
    changeset = Revision(text, *(parent.changeset.node for parent in parents))
    for revision in (changeset, manifest, *files.values()):
        revision.link = changeset.node
    return Commit(changeset, manifest, files, tree)


def group(revisions, version):
    out, previous = [], b""
    for revision in revisions:
        header = revision.node + revision.p1 + revision.p2
        if version == "01":
            assert out or revision.p1 == NULL, "version 01 is written for whole histories only"
            delta = hunk(0, len(previous), revision.text)
        else:
            header += revision.base
            delta = hunk(0, 0, revision.text) if revision.delta is None else revision.delta
        out.append(chunk(header + revision.link + delta))
        previous = revision.text
    return b"".join(out) + END


def changegroup(commits, version="02"):
    out = group([each.changeset for each in commits], version)
    out += group([each.manifest for each in commits if each.manifest], version)
    for path in sorted({path for each in commits for path in each.files}):
        revisions = [each.files[path] for each in commits if path in each.files]
        out += chunk(path) + group(revisions, version)
    return out + END


def part(name, payload=b"", **parameters):
    """A bundle2 part, still without its id. Every parameter is mandatory."""
    return name, payload, [(key.encode(), value.encode()) for key, value in parameters.items()]


def bundle2(*parts):
    out = b"HG20" + END
    for number, (name, payload, pairs) in enumerate(parts):
        header = bytes([len(name)]) + name.encode() + struct.pack(">IBB", number, len(pairs), 0)
        header += b"".join(bytes([len(key), len(value)]) for key, value in pairs)
        header += b"".join(key + value for key, value in pairs)
        out += struct.pack(">I", len(header)) + header
        out += (struct.pack(">I", len(payload)) + payload if payload else b"") + END
    return out + END


def changegroup_part(commits):
    return part("CHANGEGROUP", changegroup(commits), version="02")


def bundle_file(commits, version="02"):
    if version == "01":
        return b"HG10UN" + changegroup(commits, version)
    return bundle2(changegroup_part(commits))


def push_bundle(*parts):
    """A bundle2 that asks for a reply, as a push does."""
    capabilities = b"HG20\nerror=abort,unsupportedcontent,pushraced,pushkey"
    return bundle2(part("REPLYCAPS", capabilities), *parts)
