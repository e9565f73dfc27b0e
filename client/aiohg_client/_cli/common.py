"""What every `aiohg` command shares: `-R`, `--json`, output and exit codes."""

import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import click

from aiohg_storage import Node, Repository, RepositoryNotFoundError, UnknownRevisionError
from aiohg_storage._errors import printable, quoted

P = ParamSpec("P")

# As in hg.
NOTHING = 1
ABORTED = 255


@dataclass
class Session:
    """The options that may stand before or after a command's name."""

    repository_path: str | None = None
    as_json: bool = False
    quiet: bool = False

    def repository(self) -> Repository:
        if self.repository_path is not None:
            return Repository(self.repository_path)
        here = Path.cwd()
        for directory in (here, *here.parents):
            if (directory / ".hg").is_dir():
                return Repository(directory)
        raise RepositoryNotFoundError(f"there is no repository at or above {quoted(str(here))}")

    def say(self, message: str) -> None:
        """A line for people, which `--json` and `--quiet` leave out."""
        if not (self.as_json or self.quiet):
            click.echo(printable(message))

    def warn(self, message: str) -> None:
        click.echo(printable(message), err=True)

    def result(self, value: object) -> None:
        if self.as_json:
            click.echo(json.dumps(value, indent=2, default=_to_json))


def _to_json(value: object) -> str:

    return (
        os.fsdecode(value) if isinstance(value, bytes) and type(value) is not Node else str(value)
    )


def global_options(function: Callable[..., Any]) -> Callable[..., Any]:
    def remember(context: click.Context, option: click.Parameter, value: object) -> None:
        if value and option.name:
            setattr(context.ensure_object(Session), option.name, value)

    shared: dict[str, Any] = {"callback": remember, "expose_value": False}
    for option in (
        click.option("-q", "--quiet", is_flag=True, help="Print less.", **shared),
        click.option("--json", "as_json", is_flag=True, help="Print JSON.", **shared),
        click.option(
            "-R",
            "--repository",
            "repository_path",
            metavar="PATH",
            help="The repository, if not the one that holds the current directory.",
            **shared,
        ),
    ):
        function = option(function)
    return function


def command(function: Callable[Concatenate[Session, P], int | None]) -> click.Command:
    """Make a command of a function that takes the session and returns an exit code."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        context = click.get_current_context()
        code = function(context.ensure_object(Session), *args, **kwargs)
        sys.stdout.flush()
        context.exit(code or 0)

    return click.command(function.__name__.removesuffix("_"))(global_options(run))


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def tracked_path(repository: Repository, name: str) -> bytes:
    """A path as history names it. From outside the repository, it is taken from its root."""
    root, here = os.path.realpath(repository.path), os.getcwd()
    inside = os.path.commonpath([root, here]) == root
    folder, last = os.path.split(os.path.abspath(os.path.join(here if inside else root, name)))
    for candidate in (os.path.join(folder, last), os.path.join(os.path.realpath(folder), last)):
        if os.path.commonpath([root, candidate]) == root:
            return b"" if candidate == root else os.fsencode(os.path.relpath(candidate, root))
    raise UnknownRevisionError(f"{quoted(name)} is not inside the repository")
