"""Stock hg, run as a program.

Starting hg costs ten times as much as most commands, so one process in command-server mode
(see `hg help scripting`) runs them all. It is started outside any repository, so it opens the
repository afresh for each command and caches nothing about it.
"""

import os
import struct
import subprocess

from tests.support.programs import Result, environment, installed, run

FRAME = struct.Struct(">cI")  # channel, payload length


class Hg:
    def __init__(self, program, version):
        assert os.access(program, os.X_OK), f"hg {version} is not at {program}; run `make test`"
        self.program = program
        self._process = None
        found = self.run("version", "--template", "{ver}").out
        if found.split(".")[:2] != version.split("."):
            self.close()
            raise AssertionError(f"{program} is hg {found}, not {version}; run `make test`")

    @classmethod
    def current(cls):
        return cls(installed("hg"), "7.2")

    @classmethod
    def old(cls):
        return cls(os.environ.get("AIOHG_TEST_OLD_HG") or "/usr/bin/hg", "6.3")

    def run(self, *args, cwd=None, status=0):
        """Run one command and check its exit status. Not for use from several threads."""
        words = [*(["--cwd", cwd] if cwd else []), "--noninteractive", *args]
        try:
            result = self._exchange(b"\0".join(map(os.fsencode, words)))
        except BaseException:
            self.close()  # Half an answer must not reach the next test.
            raise
        return result.expect(status, ["hg", *args])

    def run_alone(self, *args, cwd=None, status=0):
        """Run one command in its own process: for threads, extensions and `--encoding`."""
        return run(self.program, *args, cwd=cwd, status=status)

    def close(self):
        if self._process:
            with self._process as process:
                process.kill()
            self._process = None

    def _exchange(self, request):
        if not self._process:
            self._process = subprocess.Popen(
                [self.program, "serve", "--cmdserver", "pipe"],
                cwd="/",
                env=environment(),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            self._read_frame()  # The greeting.
        self._process.stdin.write(b"runcommand\n" + struct.pack(">I", len(request)) + request)
        self._process.stdin.flush()
        output = {b"o": bytearray(), b"e": bytearray()}
        while True:
            channel, payload = self._read_frame()
            if channel == b"r":
                (status,) = struct.unpack(">i", payload)
                return Result.from_bytes(status & 255, bytes(output[b"o"]), bytes(output[b"e"]))
            output[channel] += payload

    def _read_frame(self):
        header = self._process.stdout.read(FRAME.size)
        assert len(header) == FRAME.size, "hg's command server died"
        channel, length = FRAME.unpack(header)
        assert channel.islower(), "hg is waiting for input"
        return channel, self._process.stdout.read(length)
