"""Running an hgrc's hooks for one request, with the variables that hg gives them. It blocks."""

import logging
import os
import threading
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from aiohg_storage import RefusedError
from aiohg_storage._base import encode_name, printable

from ..._base.caller import Caller
from ..._base.output import Say, as_line
from . import shell
from .config import HookConfig

log = logging.getLogger("aiohg.server")

_MOVES = ("HG_BOOKMARK_MOVED", "HG_PHASES_MOVED")
# What hg has not yet learned when it prepares these hooks, and so does not tell them.
_WITHHELD = {
    "pretxnopen": ("HG_SOURCE", "HG_URL"),
    **dict.fromkeys(("pretxnchangegroup", "changegroup"), _MOVES),
    "incoming": (*_MOVES, "HG_NODE_LAST"),
}


def refuse_if_unguarded(blockers: Sequence[str], action: str) -> None:
    if blockers:
        raise RefusedError(
            f"this repository refuses {action} because it has a guard that the server cannot run: "
            f"{blockers[0]}. The operator can waive it with --waive-guards"
        )


def log_skipped(repository: str, problems: Sequence[str]) -> None:
    for problem in problems:
        log.warning("%s: %s, and was skipped", repository, problem)


class HookRunner:
    def __init__(
        self,
        config: HookConfig,
        name: str,
        path: str,
        caller: Caller,
        timeout: float,
        say: Say,
    ) -> None:
        self._config = config
        self._name = name
        self._path = path
        self._timeout = timeout
        self._say = say
        self._said = 0
        address, user = (quote(encode_name(part)) for part in (caller.address, caller.user or ""))
        self.variables = {
            "HG_SOURCE": "serve",
            "HG_URL": f"remote:{caller.scheme}:{address}:{user}",
            "HG_TXNID": "TXN:" + os.urandom(20).hex(),
            "HG_TXNNAME": "serve",
            **({"REMOTE_USER": caller.user} if caller.user else {}),
        }

    def guard(self, kind: str, abandoned: threading.Event, **extra: str) -> None:
        """The first hook to fail refuses the request."""
        for failure in self._failures(kind, abandoned, extra):
            raise RefusedError(failure)

    def notify(self, kind: str, abandoned: threading.Event, **extra: str) -> None:
        for failure in self._failures(kind, abandoned, extra):
            self.warn(failure)

    def warn(self, failure: str) -> None:
        log.warning("%s: %s", self._name, failure)
        self.say(as_line(f"warning: {failure}"))

    def say(self, lines: bytes) -> None:
        if self._said < shell.MAX_OUTPUT:
            self._said += len(lines)
            self._say(lines)

    def _failures(
        self, kind: str, abandoned: threading.Event, extra: dict[str, str]
    ) -> Iterator[str]:
        for hook in self._config.by_type.get(kind, ()):
            variables = self.variables | extra
            for name in _WITHHELD.get(kind, ()):
                variables.pop(name, None)
            try:
                failure = shell.run(hook, self._path, variables, self._timeout, abandoned, self.say)
            except OSError as error:
                failure = f"could not be started: {error.strerror}"
            if failure:
                yield f"{printable(hook.name)} hook {failure}"
