"""Who may do what."""

from enum import Enum

from ._errors import HttpError
from ._settings import Settings


class Right(Enum):
    READ = "read"
    PULL = "pull"
    PUSH = "push"


def require(settings: Settings, right: Right) -> None:
    if right is Right.PUSH and "*" not in settings.allow_push:
        raise HttpError(403, "pushing is not allowed (see the server's --allow-push)")
