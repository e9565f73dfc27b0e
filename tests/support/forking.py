"""Our two commands without their start-up time.

One process imports all our modules, and forks for each command. The child runs the real entry
point, with its own environment and streams, and exits as any program does. Between the two stands
a third process, which reports the child's id and then its exit status.
"""

import atexit
import functools
import gc
import json
import os
import pkgutil
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from importlib.metadata import entry_points

COMMANDS = ("aiohg", "aiohg-server")
NUMBER = struct.Struct("i")

_lock = threading.Lock()
_usual = dict(os.environ)


def can_fork(program, env):
    """Not with a change to any variable that counts only when Python starts."""

    def read_at_start(variables):
        prefixes = ("PYTHON", "SSL_", "LANG", "LC_")
        return {item for item in variables.items() if item[0].startswith(prefixes)}

    return os.path.basename(program) in COMMANDS and read_at_start(env) == read_at_start(_usual)


class Forked:
    """The part of `subprocess.Popen` that tests use. SIGALRM ends it after `lifetime` seconds."""

    def __init__(self, command, *, env, stdout, stderr, lifetime, cwd=None):
        self.args, self.returncode, self.stdout = [os.fsdecode(w) for w in command], None, None
        piped = stdout == subprocess.PIPE
        reading, writing = os.pipe() if piped else (None, os.dup(stdout.fileno()))
        if piped:
            self.stdout = os.fdopen(reading, "rb")
        self._channel, theirs = socket.socketpair()
        with theirs, _lock:
            socket.send_fds(_parent(), [b"."], [theirs.fileno(), writing, stderr.fileno()])
        os.close(writing)
        request = [self.args, env, os.path.abspath(cwd or "."), lifetime]
        self._channel.sendall(json.dumps(request).encode() + b"\n")
        self.pid = self._receive()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self.stdout:
            self.stdout.close()
        self.wait()

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._channel], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._channel:
                self.returncode = self._receive()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _receive(self):
        data = self._channel.recv(NUMBER.size, socket.MSG_WAITALL)
        assert data, f"could not fork {self.args}"
        return NUMBER.unpack(data)[0]


@functools.cache
def _parent():
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-P", __file__]  # without -P, nats.py here would hide a library
    with theirs:
        process = subprocess.Popen(command, env=_usual, stdin=theirs, stdout=subprocess.DEVNULL)
    atexit.register(process.wait)
    atexit.register(process.kill)
    return ours


def _load():
    """A module that is broken fails again in the command that needs it, where a test shows it."""
    with suppress(Exception):
        for package in map(import_module, ("aiohg_storage", "aiohg_client", "aiohg_server")):
            for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
                import_module(module.name)


def _next_request():
    """Returns, with a request's three descriptors, only in a new process."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=os.dup(0)) as requests:
        while descriptors := socket.recv_fds(requests, 1, 3)[1]:
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return descriptors
            for descriptor in descriptors:
                os.close(descriptor)
    sys.exit()


def _become_command(control, stdout, stderr):
    with socket.socket(fileno=control) as channel:
        with channel.makefile("rb") as lines:
            sys.argv, env, cwd, lifetime = json.loads(lines.readline())
        if child := os.fork():
            os.close(stdout)
            with suppress(ConnectionError):
                channel.sendall(NUMBER.pack(child))
                channel.sendall(NUMBER.pack(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])))
            os._exit(0)
    for number, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), stdout, stderr)):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    os.chdir(cwd)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.alarm(lifetime)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C, exits must still be reported
    _load()
    scripts = entry_points(group="console_scripts")
    gc.freeze()
    _become_command(*_next_request())
    sys.exit(scripts[os.path.basename(sys.argv[0])].load()())
