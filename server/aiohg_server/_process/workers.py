"""Several processes on one listening socket. The parent only keeps them running."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from .._base import worker

log = logging.getLogger("aiohg.server")

_STOP = {signal.SIGTERM, signal.SIGINT}
_RESTART_PAUSE = 0.5  # so that a worker that dies at once does not spin


def supervise(
    count: int, work: Callable[[], None], ready: Callable[[], None], stop: Callable[[], None]
) -> None:
    """Run `work` in `count` processes until SIGTERM or SIGINT, replacing any that die."""
    watched = {*_STOP, signal.SIGCHLD}
    signal.signal(signal.SIGCHLD, lambda *_: None)  # where ignored, it may never become pending
    signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    ready()  # from here on, connections wait in the socket's backlog, and signals are ours
    lifeline, held = os.pipe()
    children: dict[int, int] = {}  # numbers by pid
    stopping = False
    while children or not stopping:
        while not stopping and len(children) < count:
            free = min(set(range(count)).difference(children.values()))
            if not (pid := os.fork()):
                worker.number = free
                os.close(held)
                _be_worker(work, lifeline, watched)
            children[pid] = free
        if signal.sigwait(watched) in _STOP:
            stopping = True
            stop()
            for pid in children:
                os.kill(pid, signal.SIGTERM)
        with suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:  # as process 1, we get orphans too
                if ended[0] in children:
                    del children[ended[0]]
                    if not stopping:
                        code = os.waitstatus_to_exitcode(ended[1])
                        log.error("worker %d ended with status %d, and is replaced", ended[0], code)
                        time.sleep(_RESTART_PAUSE)


def _be_worker(work: Callable[[], None], lifeline: int, blocked: set[signal.Signals]) -> None:
    def stop_with_parent() -> None:
        os.read(lifeline, 1)  # which returns when the parent's end closes
        os.kill(os.getpid(), signal.SIGTERM)

    status = 1
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        threading.Thread(target=stop_with_parent, daemon=True).start()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, blocked)
        work()
        status = 0
    except KeyboardInterrupt:
        status = 0
    except Exception:
        log.exception("the worker failed")
    finally:
        os._exit(status)
