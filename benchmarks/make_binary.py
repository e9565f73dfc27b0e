"""A repeatable history in which large binary files make up nearly all of the bytes."""

from .make_history import File, Head, History, hunk

ASSETS = [b"assets/picture%d.bin" % number for number in range(16)]
SPACING = 14  # changesets from one change of an asset to the next
SMALLEST, LARGEST = 1_000_000, 4_000_000
PATCH_SIZE = 200_000


class BinaryHistory(History):
    """About 150 kB a changeset, which neither compresses nor, mostly, makes small deltas."""

    def __init__(self) -> None:
        super().__init__(files=300, seed=1)
        self._due = 1
        self._binary = False

    def commit(self, head: Head, avoid: set[bytes]) -> tuple[Head, dict[bytes, bytes]]:
        self._binary = len(self.changesets) >= self._due
        if not self._binary:
            return super().commit(head, avoid)
        self._due += SPACING
        usual = self.paths, self.path_weights
        self.paths = [self.rng.choice([path for path in ASSETS if path not in avoid])]
        self.path_weights = [1.0]
        result = super().commit(head, avoid)
        self.paths, self.path_weights = usual
        return result

    def edit(self, file: File) -> bytes:
        if not self._binary:
            return super().edit(file)
        old = b"".join(file.lines)
        if old and self.rng.random() < 0.25:
            start = self.rng.randrange(1, len(old) - PATCH_SIZE)
            end, new = start + PATCH_SIZE, self.rng.randbytes(PATCH_SIZE)
        else:  # the NUL keeps it from starting like a file's metadata
            start, end = 0, len(old)
            new = b"\0" + self.rng.randbytes(self.rng.randint(SMALLEST, LARGEST))
        file.lines = [old[:start], new, old[end:]]
        return hunk(start, end, new)
