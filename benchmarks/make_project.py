"""Repeatable histories with releases: named branches, most of them closed, and tags."""

from .make_history import File, Head, History, hunk

RELEASES = 24
OPEN_BRANCHES = 4  # the newest
RELEASE_LENGTH = 7  # changesets
TAGS = b".hgtags"


class ProjectHistory(History):
    def __init__(self, files: int) -> None:
        super().__init__(files, seed=1)
        self._tag = b""

    def grow(self, changesets: int) -> None:
        main = self.start()
        releases = min(RELEASES, changesets // (3 * RELEASE_LENGTH))
        for number in range(1, releases + 1):
            main = self.extend(main, changesets * number // (releases + 1))
            main = self._release(main, number, closed=number <= releases - OPEN_BRANCHES)
        self.extend(main, changesets)

    def _release(self, main: Head, number: int, closed: bool) -> Head:
        """A branch that is tagged and merged back, and then gets a head of its own."""
        branch = self.extra = b" branch:release-%d" % number
        side, on_side = main, dict[bytes, bytes]()
        for _ in range(RELEASE_LENGTH - 4):
            side, changed = self.commit(side, set())
            on_side |= changed
        self._tag = b"%s %d.0\n" % (side.node.hex().encode(), number)
        side, changed = self.change(side, {TAGS})
        on_side |= changed
        self.extra = branch + b"\0close:1" if closed else branch
        self.change(side, {b"notes/release-%d.txt" % number})
        self.extra = b""
        main, _ = self.commit(main, set(on_side))
        return self.record(main, side, on_side, listed=[])

    def edit(self, file: File) -> bytes:
        if file is not self.files.get(TAGS):
            return super().edit(file)
        end = sum(map(len, file.lines))
        file.lines.append(self._tag)
        return hunk(end, end, self._tag)


class LongHistory(ProjectHistory):
    def __init__(self) -> None:
        super().__init__(files=3_700)


class WideHistory(ProjectHistory):
    """The first changeset imports the whole tree. Its files are smaller, as in large trees."""

    typical_lines = 3.2

    def __init__(self) -> None:
        super().__init__(files=50_000)

    def start(self) -> Head:
        return self.change(Head(), set(self.paths))[0]
