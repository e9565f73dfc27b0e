"""What every `aiohg` command shares: `-R`, `--json`, output and exit codes."""

import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate

import click

from aiohg_storage import Node, Repository, RepositoryNotFoundError, UnknownRevisionError
from aiohg_storage._base import printable, quoted
from aiohg_storage._config import user_hgrc

# As in hg.
NOTHING = 1
ABORTED = 255


@dataclass
class Session:
    """The options that may stand before or after a command's name."""

    repository_path: str | None = None
    as_json: bool = False
    quiet: bool = False
    ssh: str | None = None
    remotecmd: str | None = None

    def root(self) -> str | None:
        if self.repository_path is not None:
            return self.repository_path
        here = Path.cwd()
        return next((str(path) for path in (here, *here.parents) if (path / ".hg").is_dir()), None)

    def repository(self) -> Repository:
        if (root := self.root()) is None:
            here = quoted(os.getcwd())
            raise RepositoryNotFoundError(f"there is no repository at or above {here}")
        return Repository(root)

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


def _remember(context: click.Context, option: click.Parameter, value: object) -> None:
    if value and option.name:
        setattr(context.ensure_object(Session), option.name, value)


def ssh_options(function: Callable[..., Any]) -> Callable[..., Any]:
    shared: dict[str, Any] = {"callback": _remember, "expose_value": False, "metavar": "COMMAND"}
    ssh = click.option("-e", "--ssh", help="The ssh to run, with its options.", **shared)
    remotecmd = click.option("--remotecmd", help="The hg to run on the far side.", **shared)
    return ssh(remotecmd(function))


def global_options(function: Callable[..., Any]) -> Callable[..., Any]:
    shared: dict[str, Any] = {"callback": _remember, "expose_value": False}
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


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = list(args)
        return super().parse_args(ctx, args)


def command(function: Callable[Concatenate[Session, ...], int | None]) -> click.Command:
    """Make a command of a function that takes the session and returns an exit code."""
    name = function.__name__.removesuffix("_")

    @wraps(function)
    def run(**_: object) -> None:
        context = click.get_current_context()
        session = context.ensure_object(Session)

        def work() -> int:
            code = function(session, **context.params)
            sys.stdout.flush()
            return code or 0

        root = session.root()
        hgrc = user_hgrc(root)
        if not (hgrc.untrusted or any(map(hgrc.section, ("alias", "defaults", "hooks")))):
            context.exit(work())
        from . import customs

        if added := customs.added_words(hgrc, name):
            context = customs.reparsed(context, added, context.meta["words"])
        folder = None if name in ("clone", "init") else root
        context.exit(customs.with_hooks(hgrc, folder, context, work))

    return click.command(name, cls=_Command)(global_options(run))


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
