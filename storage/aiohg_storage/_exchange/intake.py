"""What is done with an incoming revision of any kind: rebuilding it, and saying what is wrong."""

from collections.abc import Callable, Iterator

from .._base.errors import IntegrityError, LimitError, UnsupportedError, quoted
from .._base.limits import format_size
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._history import changeset, filetext, manifest
from .._history.soundness import Checker
from .._lfs.blobs import PointerError
from .._revlog import delta
from .._revlog.index import FLAG_CENSORED, FLAG_ELLIPSIS, FLAGS_LOCAL, FLAGS_UNHASHED
from .._revlog.writer import RevlogWriter
from .blemishes import Blemishes, Unused
from .changegroup import Group, Kind, Revision
from .incoming import Run
from .needs import Fault, Needs

FAULTS = (
    Fault,
    delta.DeltaError,
    changeset.ChangesetError,
    manifest.ManifestError,
    filetext.FileTextError,
    PointerError,
)


class Intake:
    """Messages name the group that was last begun."""

    def __init__(self, needs: Needs, blemishes: Blemishes, unused: Unused, most: int) -> None:
        self.needs = needs
        self.blemishes = blemishes
        self.unused = unused
        self.most = most  # bytes in a text
        self.checker = Checker()
        self.group = Group(Kind.CHANGESETS)
        self.foreign_bases: set[Rev] = set()  # censored here, and perhaps not at the sender
        self.barred: set[Rev] = set()  # bases that a delta is not taken against unseen

    def begin(self, group: Group) -> None:
        self.group, self.barred, self.foreign_bases = group, set(), set()
        self.checker.begin(group, group.kind is Kind.MANIFESTS)

    def refuse(self, revision: Revision, fault: Exception) -> IntegrityError:
        return IntegrityError(about(self.group, revision.node, str(fault)))

    def take_usual(
        self, revlog: RevlogWriter, run: Run, start: int, link: Callable[[Revision], Rev | None]
    ) -> int:
        """Add revisions of the usual kind, without making their texts. Returns where they end.

        `link` gives the linkrev of those that look usual, and the revlog stops at any other.
        """

        def usual() -> Iterator[tuple[Revision, bytes | None, Rev]]:
            for at in range(start, len(revisions)):
                if (linkrev := link(revision := revisions[at])) is None:
                    return
                yield revision, frames[at], linkrev

        revisions, frames = run
        if self.unused.kept or not revlog.index.p2 or start >= len(revisions):
            return start
        added = revlog.add_deltas(usual(), self.most, self.barred)
        self.checker.add_deltas(revlog, revisions[start : start + len(added)], added)
        return start + len(added)

    def rebuild(self, revlog: RevlogWriter, revision: Revision) -> tuple[Rev, Rev, Rev, bytes, int]:
        """Parents, base (null if the delta replaces everything), text and flags."""
        node, p1_node, p2_node, base_node, _, flags, change = revision
        find = revlog.index.find
        p1, p2 = find(p1_node), NULL_REV if p2_node == NULL_NODE else find(p2_node)
        base = NULL_REV if base_node == NULL_NODE else find(base_node)
        if p1 is None or p2 is None:  # which only a revision that is itself unused gets past
            for rev, parent in ((p1, p1_node), (p2, p2_node)):
                if rev is None and (self.group.path, parent) not in self.unused.kept:
                    raise Fault(f"has missing parent {short(parent)}")
            p1 = p2 = NULL_REV
        if flags := flags and flags & ~FLAGS_LOCAL:
            self._check_flags(node, flags)
        if base is None:
            if (old := self.unused.text(self.group.path, base_node)) is None:
                raise Fault(f"is a delta against missing base {short(base_node)}")
            text, base = delta.apply(old, change), NULL_REV
        elif delta.replaces_all(change, revlog.text_size(base)):
            text, base = change[delta.HUNK_SIZE :], NULL_REV
        elif base in self.foreign_bases:
            text, base = _without_base(change, base_node), NULL_REV
        else:
            text = delta.apply(revlog.text(base), change)
        if len(text) > self.most:
            raise LimitError(
                f"revision {short(node)} is larger than the limit of "
                f"{format_size(self.most)} (max_revision_size)"
            )
        is_file = self.group.kind is Kind.FILE
        if is_file and text.startswith(filetext.MARKER) and filetext.is_tombstone(text):
            flags |= FLAG_CENSORED  # which is how changegroup 02 tells
        return p1, p2, base, text, flags

    def check_whole(self, revision: Revision, text: bytes, rev: Rev | None = None) -> None:
        self.checker.add((None, text, revision.p1, revision.p2, revision.node), len(text), rev)

    def set_aside(self, revlog: RevlogWriter, revision: Revision) -> None:
        *_, text, flags = self.rebuild(revlog, revision)
        if not flags:
            self.check_whole(revision, text)
        self.unused.keep(self.group.path, revision, text)

    def _check_flags(self, node: bytes, flags: int) -> None:
        if flags & FLAG_ELLIPSIS:
            raise UnsupportedError(
                f"revision {short(node)} is an ellipsis, from a narrow repository"
            )
        if flags & ~FLAGS_UNHASHED:
            raise UnsupportedError(f"revision {short(node)} has unknown flags {flags:#x}")
        if self.group.kind is not Kind.FILE:
            raise Fault(f"has flags {flags:#x}, which only a file may have")

    def mend(self, revision: Revision, flaw: str) -> None:
        self.blemishes.mend(about(self.group, revision.node, flaw))

    def mend_link(self, revision: Revision, lack: str) -> None:
        if (given := self.needs.new_changeset(revision.link)) is None:
            self.mend(
                revision, f"has link node {short(revision.link)}, which is not a new changeset"
            )
        else:
            self.mend(revision, f"is linked to {self.needs.name(given)}, which does not {lack} it")

    def needed_after_all(self, nodes: tuple[bytes, ...]) -> Iterator[Revision]:
        """Those of these revisions, and of their ancestors, that were set aside as unused."""
        for node in self.unused.ancestry(self.group.path, nodes):
            flaw = "is used by no changeset, but other revisions refer to it"
            self.blemishes.accept(about(self.group, node, flaw))
            yield self.unused.take(self.group.path, node)


def _without_base(change: bytes, base: bytes) -> bytes:
    if not delta.replaces_all(change, int.from_bytes(change[4:8], signed=True)):
        raise Fault(
            f"is a delta against {short(base)}, which is censored here: censor it there too"
        )
    return change[delta.HUNK_SIZE :]


def about(group: Group, node: bytes, words: str) -> str:
    if group.kind is Kind.FILE:
        return f"revision {short(node)} of {quoted(group.path)} {words}"
    return f"{group.kind.value} {short(node)} {words}"
