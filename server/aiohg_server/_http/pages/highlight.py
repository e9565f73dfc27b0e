"""Syntax highlighting and other markup, in a process of its own.

A lexer is regular expressions, and a crafted file can keep one busy for hours. In a thread it
would hold the interpreter lock, and so stop every clone and push.
"""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from functools import lru_cache
from html import escape
from pathlib import Path
from typing import Any

from markupsafe import Markup

_MAX_SIZE = 200_000  # characters
_PROGRAM = Path(__file__).with_name("highlighter_process.py")
_UNSTYLED = ("", "n", "p", "w", "o")


class Highlighter:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._answers = lru_cache(32)(self._ask)

    def lines(self, name: str, text: str) -> list[Markup]:
        """Each line as HTML. Without an answer in time, it is just escaped. Blocks."""
        text = text.replace("\r\n", "\n").removesuffix("\n") + "\n"
        runs = (self.ask("tokens", name, text) or []) if len(text) <= _MAX_SIZE else []
        if sum(size for _, size in runs) != len(text):
            runs = [("", len(text))]
        pieces, at = [], 0
        for style, size in runs:
            piece, at = escape(text[at : at + size]), at + size
            if style not in _UNSTYLED:
                start = f'<span class="{escape(style)}">'
                piece = start + piece.replace("\n", "</span>\n" + start) + "</span>"
            pieces.append(piece)
        return list(map(Markup, "".join(pieces).split("\n")[:-1]))

    def ask(self, job: str, *arguments: object) -> Any:
        """What that job of the program returns, or None if it fails or takes too long. Blocks."""
        return self._answers(json.dumps([job, *arguments]))

    def _ask(self, request: str) -> Any:
        with self._lock:
            try:
                if self._process is not None and self._process.poll() is not None:
                    self.close()
                if self._process is None:
                    self._process = subprocess.Popen(
                        [sys.executable, "-P", _PROGRAM],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=subprocess.DEVNULL,
                        start_new_session=True,
                    )
                assert self._process.stdin is not None and self._process.stdout is not None
                self._process.stdin.write(request.encode() + b"\n")
                self._process.stdin.flush()
                return json.loads(self._process.stdout.readline())
            except (OSError, ValueError):
                self.close()
                return None

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()
