"""A repository's heads, branches and bookmarks, as JSON. Everything here blocks."""

from aiohg_client._protocol import Arguments
from aiohg_storage._history import FullName

from ..._browse.repositories import Json, summary
from ..._site.served import Served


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
