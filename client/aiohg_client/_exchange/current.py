"""Whether a pull would do nothing, found out with one command and no event loop.

Most pulls by scripts find nothing new, and importing asyncio and aiohttp takes several times as
long as asking. Anything but a plain "nothing new" is left to a real pull.
"""

from collections.abc import Callable

from aiohg_storage import AiohgError, Repository
from aiohg_storage._history import engine_of

from .._protocol.queries import Query
from .._protocol.wire import Arguments
from . import sync


def nothing_to_pull(
    repository: Repository, call: Callable[[str, Arguments], bytes | None], alias: str | None
) -> bool:
    # Phases are asked for last, so that they cover the heads.
    marks, heads, phases = Query.bookmarks(), Query.heads(), Query.phases()
    batch = Query.batch([marks, heads, phases])
    try:
        answer = call(batch.name, batch.arguments)
        if answer is None:
            return False
        answers = batch.parse(answer)
        view = engine_of(repository).state().everything
        nodes = heads.parse(answers[1])
        shared = view.known_revs(nodes)
        return (
            len(shared) == len(nodes)
            and not view.state.user_has_topics  # which `heads` may leave out
            and not sync.bookmark_updates(view, marks.parse(answers[0]), (), alias)
            and sync.synced_phases(view, shared, phases.parse(answers[2])) is view.phases
        )
    except (OSError, ValueError, AiohgError):
        return False
