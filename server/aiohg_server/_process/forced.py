"""`aiohg-server ssh`: the process that sshd starts for one connection."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import NoReturn

from aiohg_storage import AiohgError, ConfigError, RepositoryNotFoundError
from aiohg_storage._base import printable, quoted

from .._base import logs
from .._base.caller import Caller
from .._base.errors import as_failure
from .._base.kinds import PATHS, SWITCH
from .._base.output import as_line
from .._base.settings import Settings
from .._push.embedded import Hooks
from .._ssh import target
from .._ssh.pipes import HangUpError, Pipes
from .._ssh.session import Session
from .core import Core

log = logging.getLogger("aiohg.server")

_FAILED = 255  # as hg exits
_LAST_WORDS = 1.0  # seconds for a client to take them


def serve_if_plain(words: list[str]) -> None:
    """Without loading click, which takes a tenth of a pull. Returns if the arguments need it."""
    known = {"--user": "user", "--config": "config"}
    for item in fields(Settings)[1:]:
        if item.metadata["kind"] not in (SWITCH, PATHS):
            known["--" + item.name.replace("_", "-")] = item.name
    given, rest = dict[str, str](), iter(words)
    for word in rest:
        flag, equals, joined = word.partition("=")
        if word.startswith("-"):
            name, value = known.get(flag), joined if equals else next(rest, None)
        else:
            name, value = "root", word
        if name is None or name in given or value is None:
            return
        given[name] = value
    if "user" in given:
        try:
            serve(given.pop("user"), given.pop("config", None), given)
        except AiohgError as error:
            sys.exit(f"aiohg-server: {printable(str(error))}")


def serve(user: str, config: str | None, flags: Mapping[str, object]) -> NoReturn:
    if not (user and user.isprintable()):
        raise ConfigError(f"--user must be a name, not {quoted(user)}")
    settings = Settings.load(config or os.environ.get("AIOHG_CONFIG"), os.environ, **flags)
    descriptors = _set_aside_streams(settings.ssh_log)
    logs.configure(settings.log_format, settings.log_level if settings.ssh_log else "error")
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    sys.setswitchinterval(0.00025)
    status = asyncio.run(_run(settings, user, descriptors))
    os._exit(status)  # all work has ended, and the client would wait while Python tidied up


def _set_aside_streams(log_file: Path | None) -> list[int]:
    """Whatever else reads or prints, the log included, then cannot touch the connection."""
    try:
        logged = os.open(log_file or os.devnull, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o640)
    except OSError as error:
        raise ConfigError(f"cannot open the server's ssh_log: {error.strerror}") from error
    kept = [os.dup(number) for number in range(3)]
    nothing = os.open(os.devnull, os.O_RDONLY)
    for number, replacement in enumerate((nothing, logged, logged)):
        os.dup2(replacement, number)
    os.close(nothing)
    os.close(logged)
    return kept


async def _run(settings: Settings, user: str, descriptors: list[int]) -> int:
    incoming, outgoing, messages = descriptors
    pipes = Pipes(incoming, outgoing, messages, settings.idle_timeout)
    client = os.environ.get("SSH_CLIENT") or os.environ.get("SSH_CONNECTION") or ""
    caller = Caller(user, client.partition(" ")[0], "ssh", say=pipes.say)
    try:
        path = target.requested_path(os.environ.get("SSH_ORIGINAL_COMMAND"))
        core = Core(settings, Hooks(), quietly=True)
        if (segments := target.locate(core.registry, path)) is None:
            core.rights.require_knowing_names(caller)
            raise RepositoryNotFoundError(f"there is no repository at {quoted(path)}")
        async with core.visited() as pass_on:
            session = Session(core.site, core.commands, settings, pipes, caller, pass_on)
            return await _while_connected(core, pipes, session, segments)
    except Exception as error:
        message = str(as_failure(error, "an SSH connection"))
        about = {"user": user, "address": caller.address, "error": message}
        log.warning("an SSH connection is refused", extra={"fields": about})
        return await _abort(pipes, message)
    finally:
        pipes.restore()


async def _while_connected(core: Core, pipes: Pipes, session: Session, segments: list[str]) -> int:
    """When the client goes, its work is cancelled, and so rolls back."""
    loop, work = asyncio.get_running_loop(), asyncio.create_task(session.serve(segments))

    def stop() -> None:
        work.cancel()
        loop.call_later(core.settings.shutdown_timeout, core.pusher.give_up)

    loop.add_signal_handler(signal.SIGHUP, work.cancel)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    saying, dropped = map(asyncio.create_task, (pipes.keep_saying(), pipes.until_dropped()))
    dropped.add_done_callback(lambda _: work.cancel())
    try:
        await work
        return 0
    except asyncio.CancelledError:
        return _FAILED
    except HangUpError as error:
        return await _abort(pipes, str(error))
    finally:
        saying.cancel()
        dropped.cancel()


async def _abort(pipes: Pipes, message: str) -> int:
    if message:
        pipes.say(as_line(f"abort: {printable(message)}"))
    with suppress(TimeoutError):
        async with asyncio.timeout(_LAST_WORDS):
            await pipes.flush()
    return _FAILED
