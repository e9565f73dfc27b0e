"""The contenders: how each is started on loopback, watched and stopped.

The peers are given one repository and not a folder of them. That is their faster form, as
hgweb then keeps the repository open between requests.
"""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .programs import BenchmarkError, environment, find

OURS = "aiohg"
HGWEB = "gunicorn"
START_TIMEOUT = 60
STOP_TIMEOUT = 15
CORES = len(os.sched_getaffinity(0))

HGRC = "[web]\nallow-push = *\npush_ssl = false\n"
WSGI_SCRIPT = "import mercurial.hgweb\napplication = mercurial.hgweb.hgweb({repository!r})\n"


@dataclass(frozen=True)
class Launch:
    command: list[str | Path]
    variables: dict[str, str]
    url_path: str = ""


def aiohg(repository: Path, scratch: Path) -> Launch:
    command = [find("aiohg-server"), "serve", repository.parent, "--port", "0", "--allow-push", "*"]
    (cache := scratch / "cache").mkdir()
    return Launch(command, {"AIOHG_CACHE_DIR": str(cache)}, repository.name)


def hg_serve(repository: Path, scratch: Path) -> Launch:
    (hgrc := scratch / "hgrc").write_text(HGRC)
    command = [find("hg"), "-R", repository, "serve", "--address=127.0.0.1", "--port=0"]
    return Launch([*command, "--print-url", f"--accesslog={os.devnull}"], {"HGRCPATH": str(hgrc)})


def gunicorn(repository: Path, scratch: Path) -> Launch:
    (hgrc := scratch / "hgrc").write_text(HGRC)
    (scratch / "hgweb_app.py").write_text(WSGI_SCRIPT.format(repository=bytes(repository)))
    command = [find("gunicorn"), "--bind=127.0.0.1:0", f"--workers={CORES}", "--timeout=0"]
    # Its control socket goes in one of these folders, where it would meet other gunicorns.
    folders = {"HOME": str(scratch), "XDG_RUNTIME_DIR": str(scratch)}
    return Launch([*command, "--preload", "hgweb_app"], {"HGRCPATH": str(hgrc), **folders})


CONTENDERS: dict[str, Callable[[Path, Path], Launch]] = {
    OURS: aiohg,
    HGWEB: gunicorn,  # first of the peers, as its time limits the other's storm
    "hg-serve": hg_serve,
}


@dataclass(frozen=True)
class Server:
    url: str
    pid: int

    def _processes(self) -> Iterator[int]:
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(ProcessLookupError, PermissionError):
                if os.getsid(int(folder.name)) == self.pid:
                    yield int(folder.name)

    def cpu_seconds(self) -> float:
        """User and system time so far, of all its processes and their ended children."""
        total = 0.0
        for pid in self._processes():
            with suppress(OSError):  # it has just ended
                fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
                total += sum(map(int, fields[13:15])) / os.sysconf("SC_CLK_TCK")
                total += time.clock_gettime(~pid << 3 | 2)  # its CPU clock, finer than ticks
        return total

    def peak_memory(self) -> int:
        """The highest resident size, in bytes, that any of its living processes has had."""
        peaks = []
        for pid in self._processes():
            with suppress(ProcessLookupError, FileNotFoundError, PermissionError):
                peaks += re.findall(rb"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_bytes())
        if not peaks:
            raise BenchmarkError("the server is no longer running")
        return 1024 * max(map(int, peaks))


@contextmanager
def running(contender: str, repository: Path, scratch: Path, **variables: str) -> Iterator[Server]:
    """Serve the repository from a new process. `scratch` is an empty folder for its files."""
    launch = CONTENDERS[contender](repository, scratch)
    log = scratch / "log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            launch.command,
            env=environment(**launch.variables, **variables),
            cwd=scratch,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        port = _announced_port(process, log)
        yield Server(f"http://127.0.0.1:{port}/{launch.url_path}", process.pid)
    except BenchmarkError as error:
        printed = log.read_text(errors="replace")[-4000:]
        raise BenchmarkError(f"{contender}: {error}\nThe server printed:\n{printed}") from error
    finally:
        _stop(process)


def _announced_port(process: subprocess.Popen[bytes], log: Path) -> int:
    deadline = time.monotonic() + START_TIMEOUT
    while process.poll() is None and time.monotonic() < deadline:
        if found := re.search(rb"http://[\w.-]+:(\d+)[/ ]", log.read_bytes()):
            return int(found[1])
        time.sleep(0.02)
    raise BenchmarkError("the server did not start")


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(STOP_TIMEOUT)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)  # its own group: any workers that it left behind
    process.wait()
