"""What the pages show, as JSON. Everything here blocks."""

from dataclasses import asdict

from aiohg_client._protocol import Arguments
from aiohg_storage._base import encode_name
from aiohg_storage._history import changed_files
from aiohg_storage._inspect import describe_files

from ..._browse import changesets, files, log
from ..._browse.repositories import Json
from ..._push.log import push_of
from ..._site.served import Served
from .. import parameters


def tags(repository: Served, query: Arguments) -> Json:
    return {"tags": {name: node.hex() for name, node in sorted(repository.view.tags.items())}}


def page(repository: Served, query: Arguments) -> Json:
    found = log.page(
        repository.view, parameters.text(query, "start", "tip"), parameters.limit(query)
    )
    return {"changesets": list(map(asdict, found.changesets)), "next": found.older}


def changeset(name: str, repository: Served, query: Arguments) -> Json:
    rev = changesets.find_real(repository.view, name)
    found = asdict(changesets.details(repository.view, rev, push_of(repository.view, rev)))
    changed = describe_files(changed_files(repository.view, rev))
    return {**found.pop("changeset"), **found, "files": changed}


def file(name: str, path: list[str], repository: Served, query: Arguments) -> Json:
    rev = log.find(repository.view, name)
    return asdict(
        files.at(repository.view, rev, encode_name("/".join(path)), query.get("after", b""))
    )


def file_history(name: str, path: list[str], repository: Served, query: Arguments) -> Json:
    skip, limit = parameters.number(query, "skip", 0), parameters.limit(query)
    rev = log.find(repository.view, name)
    found = log.file_history(repository.view, rev, encode_name("/".join(path)), skip, limit + 1)
    return {
        "changes": list(map(asdict, found[:limit])),
        "next": skip + limit if found[limit:] else None,
    }
