"""Running the examples on a page of the manual."""

import ast
import inspect
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"


def examples(page, language="python"):
    """Each fenced block of that language, as `(lines before it, text)`."""
    text = (DOCS / page).read_text()
    fenced = re.finditer(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    return [(text.count("\n", 0, match.start(1)), match[1]) for match in fenced]


async def run_examples(page, **names):
    """Run the Python blocks in order, in one namespace, and return it. They may use `await`."""
    blocks = examples(page)
    assert blocks, f"{page} has no Python examples"
    for offset, text in blocks:
        source = "\n" * offset + text  # so that a traceback names the page's own lines
        code = compile(source, DOCS / page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        if inspect.iscoroutine(result := eval(code, names)):
            await result
    return names
