"""Why an `ssh` ended, from its exit status and its last words."""

import re
import shutil
from collections.abc import Iterable

from aiohg_storage import AiohgError, ConfigError
from aiohg_storage._base import quoted

from ..._base.errors import AuthenticationError, LastingNetworkError, NetworkError, ServerError
from ..._protocol.wire import one_line
from ..ssh_address import Command

_SSH_FAILED = 255  # and hg's status for an abort, too
_CANNOT_RUN = (126, 127)
_LOGIN_REFUSED = r"Permission denied \(|Too many authentication failures"
_HOST_UNKNOWN = "Host key verification failed"
_MISUSED = "Bad configuration option|Bad owner or permissions|usage: ssh|Can't open user config"


def last_words(lines: Iterable[bytes]) -> str:
    return one_line(b"\n".join([line for line in lines if line.strip(b"- ")][-12:]))[-2000:]


def before_handshake(url: str, command: Command, status: int | None, words: str) -> AiohgError:
    cause = words or ("it gave no reason" if status is None else f"it exited with {status}")
    cause += f" ({one_line(command.hint)})" if command.hint else ""
    if status in _CANNOT_RUN:
        if command.program and not shutil.which(command.program):
            advice = "install OpenSSH's client, or name one with --ssh or ui.ssh"
            return ConfigError(f"cannot run {quoted(command.program)} for {url}: {advice}")
        return ServerError(
            f"cannot run {quoted(command.remotecmd)} at {url} (see --remotecmd and ui.remotecmd): "
            + cause
        )
    if status == _SSH_FAILED and "abort:" not in words:
        if re.search(_LOGIN_REFUSED, words):
            return AuthenticationError(f"{url} did not accept the login: {cause}", 403)
        if _HOST_UNKNOWN in words:
            return LastingNetworkError(f"the host key of {url} is not trusted: {cause}")
        if re.search(_MISUSED, words):
            return ConfigError(f"ssh cannot run as it is set up: {cause}")
        return NetworkError(f"cannot connect to {url}: {cause}")
    return ServerError(f"{url} served no repository: {cause}")


def after_handshake(url: str, words: str) -> AiohgError:
    if "abort:" in words:
        return ServerError(f"{url} says: {words}")
    return NetworkError(f"the connection to {url} broke: {words or 'the answer was cut short'}")
