"""The highlighter is a process of its own, and a file is shown whatever becomes of it."""

import signal
from contextlib import closing

import pytest

from aiohg_server._http.pages import highlight
from tests.server.http.pages.tools import page, project


@pytest.fixture
def highlighter():
    with closing(highlight.Highlighter()) as running:
        yield running


def test_a_file_is_highlighted_line_by_line(served):
    repo = served(project)
    shown = page(f"{repo.url}/file/0/tides/table.py")
    assert shown.texts("td") == repo.run("cat", "-r", "0", "tides/table.py").out.splitlines()
    assert "def" in shown.texts("span", "k")
    assert [row["id"] for row in shown.find("tr")] == [f"l{n}" for n in range(1, 10)]


def test_one_that_was_killed_is_replaced(highlighter):
    assert highlighter.lines("a.py", "pass\r\n") == ['<span class="k">pass</span>']
    highlighter._process.send_signal(signal.SIGKILL)
    highlighter._process.wait()
    assert highlighter.lines("b.py", "pass") == ['<span class="k">pass</span>']


def test_a_lexer_that_never_ends_leaves_plain_text(highlighter, monkeypatch, tmp_path):
    stuck = tmp_path / "stuck.py"
    stuck.write_text(
        "import re, runpy\n"
        f"main = runpy.run_path({str(highlight._PROGRAM)!r})['main']\n"
        "main.__globals__['CPU_LIMIT'] = 0.05\n"
        "main.__globals__['_tokens'] = lambda *_: re.match('(a+)+b', 'a' * 99)\n"
        "main()\n"
    )
    with monkeypatch.context() as patch:
        patch.setattr(highlight, "_PROGRAM", stuck)
        assert highlighter.lines("a.py", "<b>\npass\n") == ["&lt;b&gt;", "pass"]
    assert highlighter.lines("a.py", "pass\n") == ['<span class="k">pass</span>']
