"""Running an hgrc's hooks for one request. It blocks."""

import logging
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias
from urllib.parse import quote

from aiohg_storage import RefusedError
from aiohg_storage._base import encode_name, printable
from aiohg_storage._config import hook_variables

from ..._base.caller import Caller
from ..._base.output import Say, as_line
from . import shell
from .config import HookConfig

log = logging.getLogger("aiohg.server")

# By the names that a Python hook gets them under. A shell hook gets `node` as HG_NODE.
Variables: TypeAlias = Mapping[str, object]


def refuse_if_unguarded(blockers: Sequence[str], action: str) -> None:
    if blockers:
        raise RefusedError(
            f"this repository refuses {action} because it has a guard that the server cannot run: "
            f"{blockers[0]}. The operator can waive it with --waive-guards"
        )


def log_skipped(repository: str, problems: Sequence[str]) -> None:
    for problem in problems:
        log.warning("%s: %s, and was skipped", repository, problem)


def url_of(caller: Caller) -> str:
    """How hooks are told who is calling."""
    if caller.scheme == "ssh":
        return f"remote:ssh:{caller.address}"
    address, user = (quote(encode_name(part)) for part in (caller.address, caller.user or ""))
    return f"remote:{caller.scheme}:{address}:{user}"


class HookRunner:
    """Each method takes the variables of every call to make, as hg starts once for them all."""

    def __init__(
        self, config: HookConfig, name: str, path: str, caller: Caller, timeout: float, say: Say
    ) -> None:
        self._config = config
        self._name = name
        self._path = path
        self._timeout = timeout
        self._say = say
        self._said = 0
        self.environment = {"REMOTE_USER": caller.user} if caller.user else {}

    def guard(self, kind: str, calls: Iterable[Variables], abandoned: threading.Event) -> None:
        """The first hook to fail refuses the request."""
        for failure in self._failures(kind, calls, abandoned, refuses=True):
            raise RefusedError(failure)

    def notify(self, kind: str, calls: Iterable[Variables], abandoned: threading.Event) -> None:
        for failure in self._failures(kind, calls, abandoned, refuses=False):
            self.warn(failure)

    def warn(self, failure: str) -> None:
        log.warning("%s: %s", self._name, failure)
        self.say(as_line(f"warning: {failure}"))

    def say(self, lines: bytes) -> None:
        if self._said < shell.MAX_OUTPUT:
            self._said += len(lines)
            self._say(lines)

    def _failures(
        self, kind: str, calls: Iterable[Variables], abandoned: threading.Event, refuses: bool
    ) -> Iterator[str]:
        hg = self._config.hg
        if hg is not None and kind in self._config.hg_types:
            if listed := list(calls):
                request = hg.request(kind, refuses, listed)
                timeout = self._timeout * min(len(listed), 10)
                command = hg.command(self._path)
                if failure := self._run(command, hg.variables, timeout, abandoned, request):
                    yield f"the {kind} hooks failed: hg {failure}"
            return
        for variables in calls if kind in self._config.shell else ():
            named = {f"HG_{name.upper()}": _as_text(value) for name, value in variables.items()}
            named.pop("HG_CHANGES", None)
            for hook in self._config.shell[kind]:
                given = hook_variables(hook, named) | ({"HG": hg.program} if hg else {})
                if failure := self._run(hook.command, given, self._timeout, abandoned):
                    yield f"{printable(hook.name)} hook {failure}"

    def _run(
        self,
        command: str,
        variables: Mapping[str, str],
        timeout: float,
        abandoned: threading.Event,
        given: bytes = b"",
    ) -> str | None:
        environment = {**self.environment, **variables}
        try:
            return shell.run(command, self._path, environment, given, timeout, abandoned, self.say)
        except OSError as error:
            return f"could not be started: {error.strerror}"


def _as_text(value: object) -> str:
    if isinstance(value, Mapping):  # as Python would write it
        items = (f"{_literal(key)}: {_literal(str(item))}" for key, item in sorted(value.items()))
        return "{" + ", ".join(items) + "}"
    return str(int(value) if isinstance(value, bool) else value)


def _literal(text: str) -> str:
    return "'" + repr(encode_name(text) + b'"')[2:-2] + "'"
