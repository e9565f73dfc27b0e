"""The helper program: a JSON request on each line of input, an answer on each of output.

It is run by its path, so that it loads Pygments and nothing of the server.
"""

import json
import os
import runpy
import signal
import sys
from functools import cache
from typing import Any

from pygments.lexers import get_lexer_for_filename
from pygments.token import STANDARD_TYPES
from pygments.util import ClassNotFound

# Seconds for one file, after which a signal kills us. On a busy machine we mostly wait our turn.
CPU_LIMIT = 2
TIME_LIMIT = 10


def _tokens(name: str, text: str) -> list[tuple[str, int]]:
    """The class and the length of each run. The text itself never comes back."""
    try:
        lexer = get_lexer_for_filename(name)
    except ClassNotFound:
        return []
    runs = []
    for _, kind, value in lexer.get_tokens_unprocessed(text):
        while kind not in STANDARD_TYPES and kind.parent is not None:
            kind = kind.parent
        runs.append((STANDARD_TYPES[kind], len(value)))
    return runs


@cache
def _markup() -> dict[str, Any]:
    return runpy.run_path(os.path.join(os.path.dirname(__file__), "markup_process.py"))


def main() -> None:
    os.nice(10)
    for number in (signal.SIGALRM, signal.SIGPROF):
        signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    for line in sys.stdin.buffer:
        signal.alarm(TIME_LIMIT)
        signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT)
        job, *arguments = json.loads(line)
        answer = json.dumps((_tokens if job == "tokens" else _markup()[job])(*arguments))
        signal.alarm(0)
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(answer, flush=True)


if __name__ == "__main__":
    main()
