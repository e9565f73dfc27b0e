"""What the pages show, as JSON. Everything here blocks."""

from dataclasses import asdict

from aiohg_client._wire import Arguments
from aiohg_storage._history.changed_files import changed_files
from aiohg_storage._inspect import describe_files
from aiohg_storage._node import encode_name

from .._browse import changesets, files, log
from .._visit import Visit
from . import query as parameters
from .repositories import Json


def tags(visit: Visit, query: Arguments) -> Json:
    return {"tags": {name: node.hex() for name, node in sorted(visit.view.tags.items())}}


def page(visit: Visit, query: Arguments) -> Json:
    found = log.page(visit.view, parameters.text(query, "start", "tip"), parameters.limit(query))
    return {"changesets": list(map(asdict, found.changesets)), "next": found.older}


def changeset(name: str, visit: Visit, query: Arguments) -> Json:
    rev = changesets.find_real(visit.view, name)
    found = asdict(changesets.details(visit.view, rev))
    changed = describe_files(changed_files(visit.view, rev))
    return {**found.pop("changeset"), **found, "files": changed}


def file(name: str, path: list[str], visit: Visit, query: Arguments) -> Json:
    rev = log.find(visit.view, name)
    return asdict(files.at(visit.view, rev, encode_name("/".join(path)), query.get("after", b"")))


def file_history(name: str, path: list[str], visit: Visit, query: Arguments) -> Json:
    skip, limit = parameters.number(query, "skip", 0), parameters.limit(query)
    rev = log.find(visit.view, name)
    found = log.file_history(visit.view, rev, encode_name("/".join(path)), skip, limit + 1)
    return {
        "changes": list(map(asdict, found[:limit])),
        "next": skip + limit if found[limit:] else None,
    }
