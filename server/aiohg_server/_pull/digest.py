"""A digest of all that a pull could tell, by which a mirror is compared with its primary."""

from hashlib import sha256
from weakref import WeakKeyDictionary

from aiohg_storage._exchange import keys, parts
from aiohg_storage._history import View

from .._site.served import Served

_digests: WeakKeyDictionary[View, str] = WeakKeyDictionary()


def state_digest(repository: Served) -> str:
    view = repository.view
    if (found := _digests.get(view)) is None:
        served = view.phases.roots.keys() - view.excluded  # a mirror may lack the hidden ones
        drafts = {view.node(rev).hex().encode(): b"1" for rev in served}
        content = [b"".join(sorted(view.head_nodes))]
        for listed in (keys.list_keys(view, b"bookmarks", False), drafts):
            content.append(parts.encode_keys(dict(sorted(listed.items()))))
        found = _digests[view] = sha256(b"\0".join(content)).hexdigest()[:32]
    return f"{found}-{repository.policy.publishing:d}"
