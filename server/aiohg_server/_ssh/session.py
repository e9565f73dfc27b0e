"""One client's commands, from the handshake until it leaves."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from aiohg_client._protocol import Arguments
from aiohg_storage import AiohgError, RepositoryNotFoundError
from aiohg_storage._base import printable, quoted
from aiohg_storage._exchange import bundle, parts

from .._base import logs, record
from .._base.caller import Caller
from .._base.errors import Fault, as_failure, fault_of
from .._base.output import as_line
from .._base.settings import Settings
from .._base.threads import Flow
from .._commands.call import Call
from .._commands.table import Commands
from .._commands.transfer import Packing, Transfer
from .._site.served import Served
from .._site.site import Site
from . import requests
from .channel import SshChannel
from .pipes import HangUpError, Pipes

log = logging.getLogger("aiohg.server")

_CLIENT_GONE = 499  # the log gives the statuses that HTTP would
_HANDSHAKE = ("hello", "protocaps")
# Their answers have no length, and so no way to say that they are errors.
_STREAMS = (
    "changegroup",
    "changegroupsubset",
    "get_cached_bundle_inline",
    "getbundle",
    "getlfile",
    "stream_out",
)


def _string(value: bytes) -> bytes:
    return b"%d\n%s" % (len(value), value)


class Session:
    def __init__(
        self,
        site: Site,
        commands: Commands,
        settings: Settings,
        pipes: Pipes,
        caller: Caller,
        after_command: Callable[[], None],
    ) -> None:
        self._site = site
        self._commands = commands
        self._settings = settings
        self._pipes = pipes
        self._caller = caller
        self._after_command = after_command

    async def serve(self, segments: list[str]) -> None:
        """Raises `HangUpError` if it ends in any other way than by the client's wish."""
        pipes = self._pipes
        while True:
            received, sent = pipes.received, pipes.sent
            if not (name := await requests.command(pipes)):
                return
            noted, started, status = record.begin(), time.perf_counter(), _CLIENT_GONE
            is_known = name in self._commands or name in _HANDSHAKE
            noted.command = name if is_known else "unknown"
            noted.user, noted.address = self._caller.user, self._caller.address
            try:
                if is_known:
                    status = await self._handle(name, segments)
                else:  # which is how a client finds out, and no error
                    await pipes.write(_string(b""))
                    status = Fault.MALFORMED
            except HangUpError as error:
                noted.error = str(error) or None
                if isinstance(error.__cause__, AiohgError):
                    status = fault_of(error.__cause__)
                raise
            finally:
                noted.sent, seconds = pipes.sent - sent, time.perf_counter() - started
                logs.log_request(logging.INFO, noted, status, seconds, pipes.received - received)
                self._after_command()

    async def _handle(self, name: str, segments: list[str]) -> int:
        pipes, channel = self._pipes, SshChannel(self._pipes, self._settings)
        arguments = await requests.arguments(pipes, name, self._settings.max_argument_size)
        sent = pipes.sent
        try:
            answer = await self._run(name, await self._open(segments), channel, arguments)
            if isinstance(answer, Transfer):
                await self._transfer(answer)
            else:
                await self._answer(answer, channel)
            return 200
        except HangUpError:
            raise
        except Exception as error:
            failure = as_failure(error, name)
        message = record.current().error = printable(str(failure))
        if fault_of(failure) is Fault.INTERNAL:
            log.error("%s", message)
        wants_bundle2 = b"HG2" in arguments.get("bundlecaps", b"") and pipes.sent == sent
        if name == "hello" or (name in _STREAMS and not wants_bundle2):
            raise HangUpError(message) from failure
        await channel.drain(message)
        if wants_bundle2 or channel.is_bundle2:
            refusal = bundle.PLAIN_HEADER + bundle.encode_part(parts.abort_part(message))
            refusal += bundle.END
        elif channel.has_upload:
            refusal = _string(as_line(message))
        else:
            pipes.say(as_line(message) + b"-\n")
            refusal = b"\n"
        await pipes.flush()
        await pipes.write(refusal)
        return fault_of(failure)

    async def _open(self, segments: list[str]) -> Served:
        """For each command, as its rules and history may have changed since the last."""
        repository, rest = await self._site.open(self._caller, segments)
        if rest:
            raise RepositoryNotFoundError(f"there is no repository at {quoted('/'.join(segments))}")
        return repository

    async def _run(
        self, name: str, repository: Served, channel: SshChannel, arguments: Arguments
    ) -> bytes | Transfer:
        if name == "protocaps":  # none of which we have a use for
            return b"OK"
        origin = self._caller, repository, channel
        run = self._commands.permit("capabilities" if name == "hello" else name, *origin)
        answer = await run(Call(*origin, arguments))
        if name == "hello" and isinstance(answer, bytes):
            return b"capabilities: %s\n" % answer
        return answer

    async def _answer(self, answer: bytes, channel: SshChannel) -> None:
        if not channel.has_upload:
            answer = _string(answer)
        elif not answer.startswith(b"HG2"):  # no error, and then a number
            result, _, output = answer.partition(b"\n")
            self._pipes.say(output)
            answer = _string(b"") + _string(result)
        await self._pipes.flush()
        await self._pipes.write(answer)

    async def _transfer(self, transfer: Transfer) -> None:
        """Never compressed: that is left to ssh."""
        reply = await transfer.reply(Packing())
        if isinstance(reply, bytes):
            await self._pipes.write(reply)
        elif isinstance(reply, Flow):
            async with reply.batches() as batches:
                async for batch, _ in batches:
                    await self._pipes.write(batch)
        else:
            with closing(reply):
                await reply.send(self._pipes)
