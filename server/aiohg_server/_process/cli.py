"""The `aiohg-server` command."""

import codecs
import logging
import os
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from aiohg_storage import AiohgError, ConfigError
from aiohg_storage._base import format_size, printable, quoted

from .._base import logs
from .._base.kinds import PATHS, SIZE, SWITCH
from .._base.settings import ROOT_ONLY_VARIABLES, Settings, unknown_variables
from .._site.users import hashes, htpasswd

log = logging.getLogger("aiohg.server")


def _joined(context: click.Context, option: click.Parameter, lists: tuple[str, ...]) -> str | None:
    return ",".join(lists) if lists else None


def _listed(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> object:
    return values or None


def _only(context: click.Context, option: click.Parameter, values: tuple[object, ...]) -> object:
    """Whichever of two values we dropped might have been a rule."""
    if len(set(values)) > 1:
        raise click.UsageError(f"{option.opts[0]} takes one value, and is given more than once")
    return values[0] if values else None


def _last(context: click.Context, option: click.Parameter, values: tuple[object, ...]) -> object:
    """Wrappers commonly override a default by repeating its flag. It may hold a password."""
    if len(set(values)) > 1:
        click.echo(
            f"aiohg-server: {option.opts[0]} is repeated, and only the last counts", err=True
        )
    return values[-1] if values else None


def _setting_options(function: Callable[..., None]) -> Callable[..., None]:
    for item in reversed(fields(Settings)[1:]):
        flag, kind = item.name.replace("_", "-"), item.metadata["kind"]
        default: Any = item.default
        shown = ",".join(default) if isinstance(default, tuple) else default
        shown = format_size(default) if kind is SIZE else shown
        text = item.metadata["help"] + (f"  [default: {shown}]" if shown else "")
        name = f"--{flag}/--no-{flag}" if kind is SWITCH else f"--{flag}"
        repeated = _listed if kind is PATHS else _joined if isinstance(default, tuple) else _last
        function = click.option(
            name,
            metavar=kind.metavar or None,
            help=text,
            multiple=True,
            default=(),
            callback=_only if item.name in ("htpasswd", "web_conf") else repeated,
        )(function)
    return function


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aiohg")
def aiohg_server() -> None:
    """Host Mercurial repositories over HTTP."""


_root = click.argument("root", required=False)
_config = click.option(
    "--config", metavar="FILE", multiple=True, callback=_only, help="A TOML file of settings."
)


def _load(config: str | None, flags: dict[str, object], log_format: str | None = None) -> Settings:
    settings = Settings.load(config or os.environ.get("AIOHG_CONFIG"), os.environ, **flags)
    logs.configure(log_format or settings.log_format, settings.log_level)
    for warning in unknown_variables(os.environ):
        log.warning("%s", warning)
    for name in ROOT_ONLY_VARIABLES if settings.web_conf else ():
        if os.environ.get(name):
            log.warning("%s does not apply to a site served with --web-conf", name)
    if "*" in settings.allow_push and (settings.htpasswd or settings.user_header):
        log.warning("--allow-push '*' lets anyone push without logging in; did you mean @users?")
    return settings


@aiohg_server.command()
@_root
@_config
@_setting_options
def serve(config: str | None, **flags: object) -> None:
    """Serve ROOT: a folder of repositories, nested or not, or a single repository.

    With --web-conf in place of ROOT, serve an hgweb site at its URLs and with its rights.

    Every option is also an AIOHG_* variable and a key in the TOML file. Flags win over
    variables, and variables over the file.
    """
    from . import runner

    runner.serve(_load(config, flags))


@aiohg_server.command()
@_root
@_config
@_setting_options
def check(config: str | None, **flags: object) -> None:
    """List what `serve` would refuse, or do otherwise than hgweb, and what to do about it.

    It takes the same arguments, serves nothing, and exits with 1 if anything would be refused.
    Run it as the server's account.
    """
    from .check import report

    if not report(_load(config, flags, "text"), click.echo):
        sys.exit(1)


@aiohg_server.group()
def user() -> None:
    """Manage the users in an htpasswd file. A running server sees changes at once."""


_htpasswd = click.option(
    "--htpasswd",
    "path",
    required=True,
    envvar="AIOHG_HTPASSWD",
    type=click.Path(path_type=Path),
    multiple=True,
    callback=_only,
)


@user.command()
@click.argument("name")
@_htpasswd
def add(name: str, path: Path) -> None:
    """Add a user, or change a password. It is asked for, or read from a pipe."""
    htpasswd.check_name(name)
    if sys.stdin.isatty():
        password = os.fsencode(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    else:
        password = sys.stdin.buffer.readline().rstrip(b"\r\n").removeprefix(codecs.BOM_UTF8)
    if not password:
        raise ConfigError("the password is empty")
    existed = htpasswd.update(path, name, hashes.make(password))
    click.echo(f"changed the password of {name}" if existed else f"added {name}")


@user.command()
@click.argument("name")
@_htpasswd
def remove(name: str, path: Path) -> None:
    """Remove a user."""
    if not (name and htpasswd.update(path, name, None)):
        raise ConfigError(f"{path} has no user {quoted(name)}")
    click.echo(f"removed {printable(name)}")


def main() -> None:
    try:
        aiohg_server()
    except AiohgError as error:
        sys.exit(f"aiohg-server: {printable(str(error))}")
