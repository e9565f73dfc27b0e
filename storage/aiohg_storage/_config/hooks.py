"""The shell hooks of an hgrc. What users wrote reaches a hook only through variables."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from .._base.errors import AbandonedError, ConfigError, RefusedError, printable, quoted
from .hgrc import Hgrc, parse_bool

if TYPE_CHECKING:
    import subprocess

Value = str | bool | int | None
RUNS_INSIDE_HG = "runs inside Mercurial"


class ShellHook(NamedTuple):
    name: str
    command: str

    @property
    def type(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_python(self) -> bool:
        return self.command.startswith("python:")


class Hooks:
    """The user's hooks for the repository at `root`. They share our terminal, as with hg.

    A keyword `node` becomes HG_NODE. Pass `pending=root` once a transaction shows its changes.
    """

    def __init__(self, hgrc: Hgrc, root: str, *, abandoned: threading.Event | None = None) -> None:
        self.root = os.path.abspath(root)
        self._hgrc = hgrc
        self._abandoned = abandoned or threading.Event()
        self._hooks = in_order(hgrc)
        self._obstacles = {hook.name: RUNS_INSIDE_HG for hook in self._hooks if hook.is_python}
        untrusted = hgrc.untrusted
        for hook in in_order(untrusted) if untrusted else ():
            if hook not in self._hooks:
                self._hooks = [*(other for other in self._hooks if other.name != hook.name), hook]
                self._obstacles[hook.name] = "comes from an hgrc whose owner you do not trust"

    def has(self, *types: str) -> bool:
        return any(hook.type in types for hook in self._hooks)

    def check(self, *types: str) -> None:
        """Refuse now, while nothing has changed, if a guard of these types cannot be run."""
        for hook in self._hooks:
            if hook.type in types and hook.name in self._obstacles:
                raise RefusedError(self._cannot_run(hook))

    def guard(self, type: str, /, **variables: Value) -> None:
        self.check(type)
        for failure in self._failures(type, variables):
            raise RefusedError(failure)

    def notify(self, type: str, /, **variables: Value) -> None:
        for failure in self._failures(type, variables):
            import logging

            logging.getLogger("aiohg.hooks").warning("warning: %s", failure)

    def _cannot_run(self, hook: ShellHook) -> str:
        return f"aiohg cannot run the hook {quoted(hook.name)}: it {self._obstacles[hook.name]}"

    def _failures(self, type: str, variables: Mapping[str, Value]) -> Iterator[str]:
        for hook in self._hooks:
            if hook.type != type:
                continue
            if hook.name in self._obstacles:
                yield self._cannot_run(hook)
            elif failure := self._run(hook, variables):
                yield f"{printable(hook.name)} hook {failure}"

    def _run(self, hook: ShellHook, variables: Mapping[str, Value]) -> str | None:
        import subprocess
        import sys

        named = {"HG_" + name.upper(): _as_text(value) for name, value in variables.items()}
        environment = {**os.environ, **hook_variables(hook, named)}
        plain = self._hgrc.get("hooks", f"{hook.name}:run-with-plain") or "yes"
        if plain.lower() == "auto":
            del environment["HGPLAIN"]
            environment |= {k: v for k, v in os.environ.items() if k == "HGPLAIN"}
        elif not parse_bool(plain):
            environment["HGPLAIN"] = ""
        if sys.stdout:
            sys.stdout.flush()
        try:
            process = subprocess.Popen(hook.command, shell=True, cwd=self.root, env=environment)
        except OSError as error:
            return f"could not be started: {error.strerror}"
        try:
            return wait_for(process, self._abandoned, lambda: None)
        finally:
            if process.returncode is None:
                process.kill()
                process.wait()


def in_order(hgrc: Hgrc) -> list[ShellHook]:
    """Highest priority first, and otherwise in the order of their last definition."""
    section = hgrc.section("hooks")
    hooks = [
        ShellHook(name, command)
        for name, command in section.items()
        if command and ":" not in name and not name.startswith(("priority.", "tonative."))
    ]
    return sorted(hooks, key=lambda hook: -_priority(section, hook.name))


def hook_variables(hook: ShellHook, variables: Mapping[str, str]) -> dict[str, str]:
    import shutil

    return {
        "HG": os.environ.get("HG") or shutil.which("hg") or "hg",
        "HGPLAIN": "1",
        "HG_HOOKNAME": hook.name,
        "HG_HOOKTYPE": hook.type,
        **{name: value.replace("\0", "") for name, value in variables.items()},
    }


def wait_for(
    process: "subprocess.Popen[bytes]",
    abandoned: threading.Event,
    give_up: Callable[[], str | None],
) -> str | None:
    """How the hook failed, if it did. `give_up` may give a reason to wait no longer."""
    import subprocess

    while not (reason := give_up()):
        if abandoned.is_set():
            raise AbandonedError("the hook was abandoned")
        try:
            status = process.wait(0.02)
        except subprocess.TimeoutExpired:
            continue
        if status < 0:
            return f"was killed by signal {-status}"
        return f"exited with status {status}" if status else None
    return reason


def _priority(section: Mapping[str, str], name: str) -> int:
    try:
        return int(section.get(f"priority.{name}", "0"))
    except ValueError:
        raise ConfigError(f"the priority of hook {quoted(name)} must be a number") from None


def _as_text(value: Value) -> str:
    return value if isinstance(value, str) else str(int(value or 0))
