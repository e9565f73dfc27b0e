"""From what a command was given, or `[paths]`, to another repository."""

import os
from typing import NamedTuple
from urllib.parse import unquote

import click

from aiohg_storage import ConfigError, Repository, UnsupportedError
from aiohg_storage._base import quoted

from .._transport.config import read_hgrc
from .._transport.endpoint import plain_url
from .._transport.paths import NamedPath, named_path


class Location(NamedTuple):
    """A URL or a local path, the name after its `#`, and the sub-options that came with it."""

    address: str
    fragment: str
    path: NamedPath

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def shown(self) -> str:
        return self.address if self.is_local else plain_url(self.address)

    @property
    def url(self) -> str:
        if self.is_local:
            raise UnsupportedError(
                f"{quoted(self.address)} is not an http://, https:// or ssh:// URL"
            )
        return self.address


def _file_url(url: str) -> tuple[str, str]:
    """The path, and the name after its `#`."""
    address, _, fragment = url.removeprefix("file:").partition("#")
    if address.startswith("//"):
        host, slash, rest = address[2:].partition("/")
        if host not in ("", "localhost", "127.0.0.1", "[::1]"):
            raise ConfigError("a file: URL cannot name another host: write file:///PATH")
        address = slash + rest
    return unquote(address, errors="surrogateescape"), unquote(fragment)


def locate(repository: Repository | None, name: str | None, pushing: bool = False) -> Location:
    hgrc = read_hgrc(repository)
    path = named_path(hgrc, "default-push") if pushing and not name else None
    path = path or named_path(hgrc, name or "default")
    if path is None and pushing and not name and (only := hgrc.get("paths", "default:pushurl")):
        path = NamedPath(only, "default", push_revision=hgrc.get("paths", "default:pushrev"))
    if path is None:
        if name is None:
            raise ConfigError("no repository was given, and [paths] in hgrc has no 'default'")
        path = NamedPath(name)
    address = (pushing and path.push_address) or path.address
    scheme, is_url, _ = address.partition("://")
    if is_url and hgrc.has_extension("schemes") and hgrc.get("schemes", scheme):
        raise UnsupportedError(f"aiohg does not expand {quoted('schemes.' + scheme)}: give the URL")
    if address.startswith("file:"):
        address, fragment = _file_url(address)
        return Location(
            os.path.join(repository.path if path.name and repository else "", address),
            fragment,
            path,
        )
    if "://" in address:
        plain_url(address)  # which refuses a password with a bare `#`, without showing it
    elif "@" in address and not os.path.exists(address.partition("#")[0]):
        raise ConfigError("the URL must start with http:// or https:// or ssh://")
    elif path.name and repository is not None:
        address = os.path.join(repository.path, os.path.expanduser(os.path.expandvars(address)))
    address, _, fragment = address.partition("#")
    if fragment and pushing and path.push_address:  # as in hg
        click.echo(f"the #fragment of {quoted(f'paths.{path.name}:pushurl')} is ignored", err=True)
        fragment = ""
    return Location(address, unquote(fragment), path)
