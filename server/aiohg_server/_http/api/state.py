"""A repository's heads, branches, bookmarks and pushes, as JSON. Everything here blocks."""

from aiohg_client._protocol import Arguments
from aiohg_storage import Node
from aiohg_storage._history import FullName

from ..._browse.repositories import Json, summary
from ..._push.log import PushLog
from ..._site.served import Served
from .. import parameters


def describe(repository: Served, for_mirror: bool) -> Json:
    found = summary(repository.hosted, repository.policy, for_mirror)
    view = repository.view
    return found | {
        "changesets": view.count - len(view.excluded),
        "publishing": repository.policy.publishing,
        "censored": repository.hosted.censorship_digest(),
    }


def heads(repository: Served, query: Arguments) -> Json:
    return {"heads": [repository.view.node(rev).hex() for rev in repository.view.heads]}


def branches(repository: Served, query: Arguments) -> Json:
    view, known = repository.view, repository.view.branch_heads
    return {
        "branches": [
            {
                "name": name,
                "heads": [view.node(rev).hex() for rev in sorted(revs)],
                "closed": revs <= known.closed,
            }
            for name, revs in sorted(known.by_branch.items())
        ]
    }


def topics(repository: Served, query: Arguments) -> Json:
    view, found = repository.view, []
    for text, revs in sorted(view.named_heads.by_branch.items()) if view.has_topics else ():
        if (name := FullName.parse(text)).topic:
            found.append(
                {
                    "name": name.topic,
                    "namespace": name.namespace or None,
                    "branch": name.branch,
                    "heads": [view.node(rev).hex() for rev in sorted(revs)],
                }
            )
    return {"topics": found}


def bookmarks(repository: Served, query: Arguments) -> Json:
    return {
        "bookmarks": {name: node.hex() for name, node in repository.view.shared_bookmarks.items()}
    }


def pushes(repository: Served, query: Arguments) -> Json:
    """What has since been stripped or made secret is left out of each push."""
    limit = parameters.limit(query)
    entries = PushLog(repository.state.store).entries(
        parameters.number(query, "after", 0), limit + 1
    )
    repository.refresh()  # which is then no older than the log

    def served(node: str | None) -> bool:
        return node is None or repository.view.find(Node.from_hex(node)) is not None

    for entry in entries:
        entry["changesets"] = list(filter(served, entry["changesets"]))
        entry["bookmarks"] = {
            name: node for name, node in entry["bookmarks"].items() if served(node)
        }
    return {
        "pushes": entries[:limit],
        "next": entries[limit - 1]["id"] if entries[limit:] else None,
    }
