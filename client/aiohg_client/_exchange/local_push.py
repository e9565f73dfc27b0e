"""The receiving end of a push to a local path, under that repository's hooks and rules."""

import threading
from dataclasses import replace
from typing import IO

from aiohg_storage import PushRaceError, RefusedError, Repository
from aiohg_storage._base import decode_name
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import Acceptance, Applied, Origin, Unbundler, bundle, read_blocks
from aiohg_storage._history import TopicRules, Transaction, check_bare_heads
from aiohg_storage._policy import TransactionHooks, warn
from aiohg_storage._rules import refuse_unsupported

from .._base.errors import PushConflictError, PushRefusedError
from .._base.threads import until_abandoned
from .local import is_publishing
from .writing import transact_with_hooks


async def take_push(
    repository: Repository, hgrc: Hgrc, acceptance: Acceptance, upload: IO[bytes]
) -> bytes:
    """Returns the reply that a server would give."""
    root = str(repository.path)
    hooks = TransactionHooks(hgrc, root, "push", f"file:{root}")

    def apply(transaction: Transaction, abandoned: threading.Event) -> Applied:
        def before_changegroup(_: Applied) -> None:
            hooks.before_changegroup(abandoned, True)

        publishing = is_publishing(hgrc)
        unbundler = Unbundler(transaction, Origin.PUSH, acceptance, publishing, before_changegroup)
        applied = unbundler.apply(until_abandoned(read_blocks(upload), abandoned))
        if topics := TopicRules.read(hgrc):
            topics.finish_push(transaction, warn)
            if applied.checked_heads:
                check_bare_heads(transaction.base, transaction.state)
        compatible = hgrc.get_bool("server", "bookmarks-pushkey-compat", default=True)
        for key in applied.keys_pushed:
            if compatible or key.by_pushkey:
                values = map(decode_name, (key.namespace, key.key, key.old, key.new))
                hooks.pushed_keys.append(
                    dict(zip(("namespace", "key", "old", "new"), values, strict=True))
                )
        return applied

    try:
        for action in ("accept", "pull"):  # it is neither served nor the user's own, so both
            refuse_unsupported(hgrc, action)
        applied = await transact_with_hooks(repository, "push", hooks, apply)
    except (PushRaceError, RefusedError) as error:
        kind = PushConflictError if isinstance(error, PushRaceError) else PushRefusedError
        raise kind(f"{root} refused the push: {error}") from None
    for warning in applied.warnings:
        warn(f"warning: {warning}")
    replies = (bundle.encode_part(replace(part, id=n)) for n, part in enumerate(applied.replies))
    return bundle.PLAIN_HEADER + b"".join(replies) + bundle.END
