"""Letting a proxy send a request to a mirror only if the mirror has caught up.

The answer to `heads` carries a digest of all that a pull could tell. A proxy asks the primary for
it and passes it on, and a mirror that holds anything else answers 409.
"""

from hashlib import sha256
from weakref import WeakKeyDictionary

from aiohg_storage._exchange import keys, parts
from aiohg_storage._history.view import View

from .._errors import HttpError
from .._visit import Visit

HEADER = "X-Aiohg-State"
REQUIRED_HEADER = "X-Aiohg-Require-State"

_digests: WeakKeyDictionary[View, str] = WeakKeyDictionary()


def digest(visit: Visit) -> str:
    view = visit.view
    if (found := _digests.get(view)) is None:
        listed = (
            sorted(keys.list_keys(view, name, False).items()) for name in (b"bookmarks", b"phases")
        )
        content = [b"".join(sorted(view.head_nodes)), *(parts.encode_keys(dict(x)) for x in listed)]
        found = _digests[view] = sha256(b"\0".join(content)).hexdigest()[:32]
    return f"{found}-{visit.policy.publishing:d}"


def check(visit: Visit) -> None:
    required = visit.request.headers.get(REQUIRED_HEADER)
    if required and visit.services.settings.mirror_of is not None and required != digest(visit):
        raise HttpError(409, "this mirror has not yet caught up with its primary")
