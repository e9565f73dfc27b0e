"""hgweb's addresses: `STYLE-COMMAND/REVISION/PATH`, of which each part may be in the query."""

from collections.abc import Sequence
from dataclasses import dataclass

from aiohg_client._protocol import Arguments
from aiohg_storage._base import encode_name

from ..._browse.browser import Browser
from ..._site.rights import Rights
from ..._site.served import Served
from .. import parameters
from ..visit import Visit
from .highlight import Highlighter

HTML = ""
_STYLES = ("json", "raw", "atom", "rss")  # any other is a look, and we have only our own


@dataclass(frozen=True, slots=True)
class Address:
    style: str
    command: str  # empty for the repository's own address
    node: str  # from the path or `node`; empty if there is none
    path: bytes
    query: Arguments

    @property
    def revision(self) -> str:
        return self.node or parameters.text(self.query, "rev", "tip")


@dataclass(frozen=True, slots=True)
class Asked:
    """What a page is made from. The caller has the right to read the repository."""

    visit: Visit
    repository: Served
    address: Address
    rights: Rights
    browser: Browser
    highlighter: Highlighter


def style_of(query: Arguments, default: str) -> str:
    style = parameters.text(query, "style", default)
    return style if style in _STYLES else HTML


def parse(below: Sequence[str], query: Arguments, default_style: str = HTML) -> Address:
    word, node, *rest = *below, *[""] * (2 - len(below))
    prefix, dash, command = (word or parameters.text(query, "cmd")).rpartition("-")
    style = (prefix if prefix in _STYLES else HTML) if dash else style_of(query, default_style)
    path = encode_name("/".join(rest)) or query.get("file", b"")
    return Address(style, command, node or parameters.text(query, "node"), path, query)
