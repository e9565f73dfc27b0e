"""The list of repositories."""

from aiohttp import web

from aiohg_storage._base import encode_name

from ..._browse import repositories
from ..._browse.browser import Browser
from ..._browse.repositories import Entry
from ..._browse.text import readable
from ..._site.site import Site
from ..._site.web import Web
from .. import parameters
from ..errors import HttpError
from ..visit import Visit
from . import answers


def _described(entry: Entry) -> dict[str, object]:
    unknown = "unknown" if entry.policy else ""
    return {
        "name": readable(entry.name),
        "description": readable(entry.description) or unknown,
        "contact": readable(entry.contact) or unknown,
        "lastchange": (entry.last_change, 0),
        "labels": [readable(label) for label in entry.labels],
    }


async def handle(
    visit: Visit, site: Site, shared: Web, browser: Browser, folder: str, style: str
) -> web.Response:

    def page() -> tuple[bytes, str]:
        listed = site.index(visit.caller, folder)
        if folder and not listed:
            raise HttpError(404, f"repository {folder} not found")
        found = repositories.entries(listed, folder, shared, parameters.text(visit.query, "sort"))
        if style == "json":
            return b"".join(answers.as_json({"entries": map(_described, found)})), shared.encoding
        paths = (f"{visit.base}/{entry.path}".rstrip("/") + "/\n" for entry in found)
        return b"\n%s\n" % encode_name("".join(paths)), shared.encoding

    try:
        body, encoding = await browser.read(page)
    except HttpError as error:
        return answers.refusal(error, style, "utf-8")
    return web.Response(body=body, headers=answers.headers(style, encoding))
