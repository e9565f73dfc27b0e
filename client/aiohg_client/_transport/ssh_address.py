"""An `ssh://` URL, and the command line that reaches it."""

import os
import re
import shlex
from typing import NamedTuple, Self
from urllib.parse import unquote

from aiohg_storage import ConfigError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc

_CONTROL = "[\0-\x1f\x7f]"


def is_ssh(url: str) -> bool:
    return url.strip()[:6].lower() == "ssh://"


class Address(NamedTuple):
    given: str  # without its fragment
    user: str
    host: str
    port: str
    path: str  # from the account's home, unless it starts with a slash

    @classmethod
    def parse(cls, url: str) -> Self:
        rest = url.strip()[6:].partition("#")[0]
        authority, _, path = rest.partition("/")
        user, _, host = authority.rpartition("@")
        if ":" in user:
            raise ConfigError("an ssh:// URL takes no password: use a key, or let ssh ask")
        port = ""
        if ":" in host and not host.endswith("]"):
            host, _, port = host.rpartition(":")
        if not re.fullmatch("[0-9]{0,5}", port) or int(port or 0) > 65535:
            # It is not quoted, since it may be the start of a password.
            raise ConfigError("the URL is malformed: its port is not a number up to 65535")
        user, host, path = (unquote(part, errors="surrogateescape") for part in (user, host, path))
        if not host:
            raise ConfigError("the URL must have a host after ssh://")
        for what, part in (("user", user), ("host", host), ("path", path)):
            if part.startswith("-"):
                raise ConfigError(
                    f"the URL's {what} {quoted(part)} starts with '-', and could pass for an option"
                )
            if re.search(_CONTROL, part):
                raise ConfigError(f"the URL's {what} {quoted(part)} holds a control character")
        # ssh's own settings may hand these to a shell, as in `ProxyCommand nc %h %p`.
        if re.search(r"""[\s'"`$\\;&<>|(){}]""", host) or re.search(r"""['"`;&<>|(){}]""", user):
            raise ConfigError("the URL's host or user holds a character that a shell would act on")
        return cls(f"ssh://{rest}", user, host, port, path or ".")

    @property
    def url(self) -> str:
        """Without a final slash, unless that is the whole path."""
        return self.given.rstrip("/") if self.path.strip("/") else self.given


class Command(NamedTuple):
    """As in hg, `ssh` is a piece of shell, and `remotecmd` is the name of one program."""

    ssh: str
    remotecmd: str
    variables: dict[str, str]
    hint: str

    @classmethod
    def read(cls, hgrc: Hgrc, ssh: str | None, remotecmd: str | None) -> Self:
        command = cls(
            (ssh or "").strip() or hgrc.get("ui", "ssh") or "ssh",
            remotecmd or hgrc.get("ui", "remotecmd") or "hg",
            hgrc.section("sshenv"),
            hgrc.get("ui", "ssherrorhint") or "",
        )
        if "\0" in "".join([command.ssh, command.remotecmd, *command.variables.values()]):
            raise ConfigError("ui.ssh, ui.remotecmd and [sshenv] cannot hold a NUL character")
        return command

    @property
    def program(self) -> str | None:
        """What `ssh` runs, if it is one program with its arguments."""
        if re.search(r"[;&|()`\n]|^\S*[=<>]|^(exec|command|eval|time|\.|!)\s", self.ssh):
            return None
        try:
            return os.path.expanduser(os.path.expandvars(shlex.split(self.ssh)[0]))
        except ValueError:
            return None

    def line(self, address: Address) -> str:
        """For `sh -c`. The shell steps aside where it can, so that a signal reaches ssh itself."""
        words = ["-p", address.port] if address.port else []
        words.append(f"{address.user}@{address.host}" if address.user else address.host)
        words.append(f"{_far(self.remotecmd)} -R {_far(address.path)} serve --stdio")
        return f"{'exec ' if self.program else ''}{self.ssh} {shlex.join(words)}"


def _far(word: str) -> str:
    """Quoted for the far shell just as hg does it, since forced commands match on the text."""
    if re.fullmatch(r"[\w@%+=:,./-]+", word, re.ASCII):
        return word
    return "'" + word.replace("'", "'\\''") + "'"
