"""The part of a changegroup that holds the revisions of files."""

from collections.abc import Iterator

from .._base.errors import IntegrityError, quoted
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .._history import filetext
from .._history.transaction import Transaction
from .._lfs import standins
from .._revlog.chunk import Precompressed
from .._revlog.index import FLAG_CENSORED, FLAGS_UNHASHED
from .._revlog.writer import RevlogWriter
from .changegroup import Group, Kind, Revision
from .incoming import Run
from .intake import FAULTS, Intake
from .unhashed import Unhashed


class FileReceiver:
    def __init__(self, transaction: Transaction, intake: Intake, unhashed: Unhashed) -> None:
        self._transaction = transaction
        self._intake = intake
        self._needs = intake.needs
        self._unhashed = unhashed

    def add(self, path: bytes, runs: Iterator[Run]) -> int:
        """Returns how many revisions were new."""
        intake, filelog = self._intake, self._transaction.filelog(path)
        wanted, listed = self._needs.wanted(path), self._needs.listed(path)
        count, empty, find = len(filelog), True, self._transaction.changelog.index.finder()
        intake.barred.update(range(count))  # any of which may have a header
        if count and filelog.index.has_flag(FLAGS_UNHASHED):
            flags = (filelog.index.entry(rev).flags for rev in range(count))
            intake.foreign_bases = {rev for rev, some in enumerate(flags) if some & FLAG_CENSORED}

        def link(revision: Revision) -> Rev | None:
            """A delta is usual if it leaves the start, where a header would be, alone."""
            linkrev = wanted.get(revision.node)
            is_usual = linkrev in listed and linkrev == find(revision.link)
            return linkrev if is_usual and revision.delta >= filetext.PAST_THE_MARKER else None

        for run in runs:
            empty, at = False, 0
            while (at := intake.take_usual(filelog, run, at, link)) < len(run.revisions):
                if filelog.index.find((revision := run.revisions[at]).node) is None:
                    try:
                        self._take(filelog, revision, run.ready(at), wanted, listed)
                    except FAULTS as fault:
                        raise intake.refuse(revision, fault) from None
                del revision  # which may be huge, while the next is being gathered
                at += 1
        if empty:
            raise IntegrityError(f"the bundle has an empty group of revisions for {quoted(path)}")
        if NULL_NODE not in wanted and None not in map(filelog.index.finder(), wanted):
            self._needs.satisfy(path)
        return len(filelog) - count

    def _take(
        self,
        filelog: RevlogWriter,
        revision: Revision,
        ready: Precompressed | None,
        wanted: dict[bytes, Rev],
        listed: set[Rev],
    ) -> None:
        linkrev = wanted.get(revision.node)
        if linkrev is None:
            self._intake.set_aside(filelog, revision)
            self._intake.mend(revision, "is in no manifest")
            return
        if linkrev not in listed or linkrev != self._needs.new_changeset(revision.link):
            linkrev = self._best_link(revision, linkrev, listed)
        if self._intake.unused.kept:
            for parent in self._intake.needed_after_all((revision.p1, revision.p2)):
                self._store(filelog, parent, None, linkrev)
        self._store(filelog, revision, ready, linkrev)

    def _best_link(self, revision: Revision, first_user: Rev, listed: set[Rev]) -> Rev:
        """The first changeset to use it, unless only the one that it came linked to lists it."""
        path, given = self._intake.group.path, self._needs.new_changeset(revision.link)
        if given is not None and given in listed and self._needs.uses(given, path, revision.node):
            return min(given, first_user) if first_user in listed else given
        if first_user in listed:
            self._intake.mend_link(revision, "list")
        else:
            self._intake.blemishes.accept(
                f"{self._needs.name(first_user)} changes {quoted(path)}, but does not list it"
            )
        return first_user

    def keep_copy_sources(self) -> None:
        while needed := [
            (path, node, linkrev)
            for path in {path for path, _ in self._intake.unused.kept}
            for node, _, linkrev in self._needs.copies.get(path, ())
            if (path, node) in self._intake.unused.kept
        ]:
            for path, node, linkrev in needed:
                self._intake.begin(Group(Kind.FILE, path))
                filelog = self._transaction.filelog(path)
                for revision in self._intake.needed_after_all((node,)):
                    try:
                        self._store(filelog, revision, None, linkrev)
                    except FAULTS as fault:
                        raise self._intake.refuse(revision, fault) from None

    def _store(
        self, filelog: RevlogWriter, revision: Revision, ready: Precompressed | None, linkrev: Rev
    ) -> None:
        node, path = revision.node, self._intake.group.path
        p1, p2, base, text, flags = self._intake.rebuild(filelog, revision)
        if not flags:
            self._intake.check_whole(revision, text, len(filelog))
        if flags or text.startswith(filetext.MARKER):
            self._intake.barred.add(len(filelog))
        header = self._unhashed.admit(path, revision, flags, text) if flags else text
        if not flags and path.startswith(standins.FOLDER):
            self._unhashed.admit_standin(path, revision, text)
        if header.startswith(filetext.MARKER):
            if source := filetext.copy_source(header):
                self._needs.check_path(source[0])
                name = f"{short(node)} of {quoted(path)}"
                self._needs.copies[source[0]].append((source[1], name, linkrev))
            if p2 == NULL_REV:  # hg 5.8 swapped these, which hides the header and keeps the hash
                p1, p2 = p2, p1
        filelog.add(node, p1, p2, linkrev, text, base, revision.delta, flags, ready)
