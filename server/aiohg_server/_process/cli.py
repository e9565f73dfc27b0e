"""The `aiohg-server` command."""

import codecs
import logging
import os
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import click

from aiohg_storage import AiohgError, ConfigError
from aiohg_storage._base import format_size, printable, quoted
from aiohg_storage._kernel import KERNEL

from .._base import logs
from .._base.kinds import PATH, PATHS, SIZE, SWITCH
from .._base.settings import ROOT_ONLY_VARIABLES, Settings, unknown_variables

log = logging.getLogger("aiohg.server")

_MAX_KEY_SIZE = 1 << 16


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
@click.version_option(
    package_name="aiohg", message=f"%(prog)s, version %(version)s, with the {KERNEL} kernel"
)
def aiohg_server() -> None:
    """Host Mercurial repositories over HTTP and SSH."""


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


@aiohg_server.command()
@_root
@click.option(
    "--user", required=True, metavar="NAME", multiple=True, callback=_only, help="The key's owner."
)
@_config
@_setting_options
def ssh(user: str, config: str | None, **flags: object) -> None:
    """Serve one SSH connection, as the forced command of a key in authorized_keys.

    It takes the settings of `serve`. `aiohg-server user add-key` writes the line.
    """
    from . import forced

    forced.serve(user, config, flags)


@aiohg_server.group()
def user() -> None:
    """Manage users' passwords and SSH keys. A running server sees changes at once."""


_htpasswd = click.option(
    "--htpasswd",
    "path",
    required=True,
    envvar="AIOHG_HTPASSWD",
    type=click.Path(path_type=Path),
    multiple=True,
    callback=_only,
)


def _authorized_keys(required: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--authorized-keys",
        "keys_path",
        required=required,
        envvar="AIOHG_AUTHORIZED_KEYS",
        type=click.Path(path_type=Path),
        multiple=True,
        callback=_only,
        help="The file of keys of the account that sshd serves from.",
    )


@user.command()
@click.argument("name")
@_htpasswd
def add(name: str, path: Path) -> None:
    """Add a user, or change a password. It is asked for, or read from a pipe."""
    from .._site.users import hashes, htpasswd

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
@_authorized_keys(required=False)
def remove(name: str, path: Path, keys_path: Path | None) -> None:
    """Remove a user, and with --authorized-keys their keys too."""
    from .._site.users import htpasswd, keys

    had_keys = keys_path is not None and keys.remove(keys_path, name)
    if not (name and htpasswd.update(path, name, None)) and not had_keys:
        raise ConfigError(f"{path} has no user {quoted(name)}")
    click.echo(f"removed {printable(name)}")


@user.command("add-key")
@click.argument("name")
@_root
@click.option("--key", type=click.File("rb"), default="-", help="The .pub file.  [default: stdin]")
@_authorized_keys()
@_config
@_setting_options
def add_key(
    name: str, key: IO[bytes], keys_path: Path, config: str | None, **flags: object
) -> None:
    """Let a user in over SSH with a public key.

    ROOT and the settings are those of `serve`, and are written into the key's line. With --config
    they can be changed later for all keys at once.
    """
    from .._site.users import htpasswd, keys

    htpasswd.check_name(name)
    public = keys.parse(key.read(_MAX_KEY_SIZE).decode("utf-8", "replace"))
    config = config or os.environ.get("AIOHG_CONFIG")
    settings = Settings.load(config, os.environ, **flags)
    given = {name for name, value in flags.items() if value is not None}
    command = [os.path.abspath(sys.argv[0]), "ssh"]
    if config:
        command.append(f"--config={os.path.abspath(config)}")
    else:  # the site may be named by a variable, which sshd does not pass on
        given.add("web_conf" if settings.web_conf else "root")
    renewed = keys.add(keys_path, name, public, command + _as_words(settings, given, flags))
    click.echo(f"{'renewed' if renewed else 'added'} the key {public.fingerprint} of {name}")


def _as_words(settings: Settings, names: set[str], flags: dict[str, object]) -> list[str]:
    """Arguments that mean the same in any folder."""
    words = []
    for item in fields(Settings):
        if item.name not in names:
            continue
        flag, kind = item.name.replace("_", "-"), item.metadata["kind"]
        value = getattr(settings, item.name)
        if kind is SWITCH:
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif kind in (PATH, PATHS):
            for path in map(os.path.abspath, value if isinstance(value, tuple) else [value]):
                words.append(path if flag == "root" else f"--{flag}={path}")
        else:
            words.append(f"--{flag}={flags[item.name]}")
    return words


@user.command("list-keys")
@click.argument("name", required=False)
@_authorized_keys()
def list_keys(name: str | None, keys_path: Path) -> None:
    """List everyone's SSH keys, or one user's."""
    from .._site.users import keys

    for owner, key in keys.listed(keys_path):
        if name in (None, owner):
            click.echo(printable(f"{owner} {key.fingerprint} {key.kind} {key.comment}".rstrip()))


@user.command("remove-key")
@click.argument("name")
@click.argument("fingerprint", required=False)
@_authorized_keys()
def remove_key(name: str, fingerprint: str | None, keys_path: Path) -> None:
    """Remove one of a user's SSH keys, or all of them."""
    from .._site.users import keys

    if not (removed := keys.remove(keys_path, name, fingerprint)):
        which = "" if fingerprint is None else f" {quoted(fingerprint)}"
        raise ConfigError(f"{keys_path} has no key{which} of {quoted(name)}")
    for key in removed:
        click.echo(f"removed the key {key.fingerprint} of {printable(name)}")


def main() -> None:
    try:
        aiohg_server()
    except AiohgError as error:
        sys.exit(f"aiohg-server: {printable(str(error))}")
