"""A repository's heads, branches, bookmarks and pushes, as JSON. Everything here blocks."""

from aiohg_client._wire import Arguments
from aiohg_storage import Node

from .._pushlog.log import PushLog
from .._visit import Visit
from . import query as parameters
from .repositories import Json, summary


def describe(visit: Visit, query: Arguments) -> Json:
    found = summary(visit.services, visit.who, visit.hosted, visit.policy)
    view = visit.view
    return found | {
        "changesets": view.count - len(view.excluded),
        "publishing": visit.policy.publishing,
        "censored": visit.hosted.censorship_digest(),
    }


def heads(visit: Visit, query: Arguments) -> Json:
    return {"heads": [visit.view.node(rev).hex() for rev in visit.view.heads]}


def branches(visit: Visit, query: Arguments) -> Json:
    view, known = visit.view, visit.view.branch_heads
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


def bookmarks(visit: Visit, query: Arguments) -> Json:
    return {"bookmarks": {name: node.hex() for name, node in visit.view.shared_bookmarks.items()}}


def pushes(visit: Visit, query: Arguments) -> Json:
    """What has since been stripped or made secret is left out of each push."""
    limit = parameters.limit(query)
    entries = PushLog(visit.state.store).entries(parameters.number(query, "after", 0), limit + 1)
    visit.state = visit.hosted.load_state()  # which is then no older than the log

    def served(node: str | None) -> bool:
        return node is None or visit.view.find(Node.from_hex(node)) is not None

    for entry in entries:
        entry["changesets"] = list(filter(served, entry["changesets"]))
        entry["bookmarks"] = {
            name: node for name, node in entry["bookmarks"].items() if served(node)
        }
    return {
        "pushes": entries[:limit],
        "next": entries[limit - 1]["id"] if entries[limit:] else None,
    }
