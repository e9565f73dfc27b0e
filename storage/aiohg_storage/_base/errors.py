"""The exception tree. The client's errors hang from the same root."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self


class AiohgError(Exception):
    """The root of every error that aiohg raises on purpose."""


class RepositoryNotFoundError(AiohgError):
    """There is no repository at the given place."""


class RepositoryExistsError(AiohgError):
    """A repository cannot be created because something is in the way."""


class UnsupportedError(AiohgError):
    """The data may be sound, but it uses a feature that aiohg does not implement."""


class CorruptError(AiohgError):
    """Data that is already in the repository is damaged."""


class DiskError(AiohgError):
    """The operating system failed a read or a write. `__cause__` is the `OSError`."""


class ConfigError(AiohgError):
    """A settings file or value cannot be understood."""


class LockError(AiohgError):
    """Another process kept the repository locked for longer than we would wait."""


class UnknownRevisionError(AiohgError):
    """A name, node or path matches nothing in this view of the repository."""


class ContentUnavailableError(AiohgError):
    """A file's content was censored, or is a large file that this repository does not hold."""


class RepositoryChangedError(AiohgError):
    """History was stripped or rewritten while it was being read. Trying again will work."""


class BundleError(AiohgError):
    """Incoming data is not a well-formed bundle."""


class TruncatedBundleError(BundleError):
    """A bundle stops before its end."""


class IntegrityError(BundleError):
    """A well-formed bundle holds a revision that is wrong, unsafe or incomplete."""


class LimitError(AiohgError):
    """Incoming data is larger than a limit allows."""


class PushRaceError(AiohgError):
    """The repository changed between a pusher's look at it and the push."""


class RefusedError(AiohgError):
    """A rule, a hook or the state of the repository forbids the change."""


class NothingToCommitError(RefusedError):
    """The commit would change nothing."""


class ConflictError(RefusedError):
    """A merge, graft, rebase or landing has unresolved conflicts, in the files of `paths`.

    `changeset` is the one that was being applied, if any. A local graft or rebase also gives the
    three sides of each file, as `conflicts`.
    """

    paths: tuple[bytes, ...] = ()
    changeset: Any = None  # a `Node`
    conflicts: tuple[Any, ...] = ()  # each a `Conflict`

    @classmethod
    def unresolved(
        cls,
        paths: Sequence[bytes],
        changeset: bytes | None = None,
        conflicts: Sequence[object] = (),
    ) -> Self:
        more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
        source = f", from {changeset.hex()[:12]}" if changeset else ""
        error = cls(
            f"unresolved merge conflicts in {', '.join(map(quoted, paths[:3]))}{more}{source}"
        )
        error.paths, error.changeset, error.conflicts = tuple(paths), changeset, tuple(conflicts)
        return error


class AbandonedError(AiohgError):
    """Whoever asked for the work no longer wants it. Never reaches a caller."""


class UnsupportedPartError(UnsupportedError):
    """A bundle has a mandatory part, or a mandatory parameter, that we do not know."""

    def __init__(self, part_type: bytes, parameters: tuple[bytes, ...] = ()) -> None:
        self.part_type = part_type
        self.parameters = parameters
        what = f"bundle part {quoted(part_type)}"
        if parameters:
            what = f"parameter {', '.join(map(quoted, parameters))} of {what}"
        super().__init__(f"{what} is not supported")


# Spaces and joiners that are ordinary spelling in French, Japanese, Persian and emoji.
_SPELLING = "\xa0\u202f\u3000\u200c\u200d"


def printable(text: bytes | str, keep: str = _SPELLING) -> str:
    """Text from outside as one line that is safe in a terminal or a log."""
    if isinstance(text, str):
        try:
            text = text.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:  # half a surrogate pair, which JSON can spell
            text = str(text).encode("utf-8", "backslashreplace")
    decoded = text.decode("utf-8", "backslashreplace")
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in decoded)


def quoted(text: bytes | str, limit: int = 200) -> str:
    """A name from outside, ready to stand in a message. Whatever is invisible in it shows."""
    return f"'{printable(text[:limit], keep='')}{'...' if len(text) > limit else ''}'"


def disk_error(action: str, error: OSError) -> DiskError:
    """Only the file's last name is given: the message may go to a peer."""
    name = error.filename
    where = f" ({printable(os.path.basename(name))})" if isinstance(name, str | bytes) else ""
    return DiskError(f"cannot {action}: {error.strerror or error}{where}")


@contextmanager
def disk_errors(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise disk_error(action, error) from error
