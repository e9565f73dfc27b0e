"""Markup as harmless HTML. It runs only in the helper process, which loads it by its path."""

import posixpath
import re
from html import escape
from itertools import pairwise
from urllib.parse import quote, unquote, urlsplit

import nh3
from markdown_it import MarkdownIt

_SCHEMES = {"http", "https", "mailto", "ftp", "irc", "ircs"}
_INLINE = {"a", "b", "i", "u", "em", "strong", "code", "tt", "span", "sub", "sup", "s", "del", "br"}
_BLOCKS = {
    *("p", "div", "pre", "blockquote", "hr", "ul", "ol", "li", "dl", "dt", "dd", "img", "kbd"),
    *("table", "thead", "tbody", "tr", "th", "td", "details", "summary", "section"),
    *("h1", "h2", "h3", "h4", "h5", "h6"),
}
_ATTRIBUTES = {
    "*": {"id"},
    "a": {"href", "title"},
    "img": {"src", "alt", "title", "width", "height"},
    "ol": {"start"},
    "td": {"colspan", "rowspan"},
    "th": {"colspan", "rowspan"},
}
_ELSEWHERE = re.compile(r"[\w+.-]+:|//")
_ANCHORS = "readme-"  # so that no id can be one of the page's own


def readme(text: str, files: str, images: str, folder: str) -> str:
    """Relative links lead below `files`, and images below `images`, starting from `folder`."""

    def rewrite(element: str, attribute: str, value: str) -> str | None:
        if attribute == "id":
            return _ANCHORS + value
        if attribute not in ("href", "src"):
            return value
        try:
            parts = urlsplit(value.strip())
        except ValueError:
            return None
        if parts.scheme or parts.netloc:  # an image from elsewhere would tell that host who reads
            return value if attribute == "href" else None
        if not parts.path:
            return f"#{_ANCHORS}{parts.fragment}" if attribute == "href" else None
        path = posixpath.join("/", folder, unquote(parts.path, errors="surrogateescape"))
        path = quote(posixpath.normpath(path).lstrip("/"), errors="surrogateescape")
        if attribute == "src":
            return f"{images}/{path}"
        return f"{files}/{path}" + (f"#{parts.fragment}" if parts.fragment else "")

    return nh3.clean(
        _markdown(text),
        tags=_INLINE | _BLOCKS,
        attributes=_ATTRIBUTES,
        attribute_filter=rewrite,
        url_schemes=_SCHEMES,
        link_rel="nofollow noopener noreferrer",
    )


def _markdown(text: str) -> str:
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tokens = parser.parse(text)
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", re.sub(r"[^\w -]", "", following.content.lower()).replace(" ", "-"))
        for child in token.children or ():
            if child.type == "image" and _ELSEWHERE.match(str(child.attrGet("src"))):
                child.type = "text"  # its description, where a browser would draw a broken image
    return str(parser.renderer.render(tokens, parser.options, {}))


def substituted(text: str, rules: list[tuple[str, int, str]]) -> str:
    """`[websub]` rules see escaped bytes, as in hgweb. Only links and emphasis survive them.

    A rule's bytes come as Latin-1.
    """
    html = escape(text, quote=False).replace('"', "&quot;").encode()
    for pattern, flags, replacement in rules:
        html = re.sub(pattern.encode("latin-1"), replacement.encode("latin-1"), html, flags=flags)
    return nh3.clean(
        html.decode(errors="replace"),
        tags=_INLINE,
        attributes={"a": {"href", "title"}},
        url_schemes=_SCHEMES,
    )
