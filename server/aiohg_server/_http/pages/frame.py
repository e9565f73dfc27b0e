"""What all of a repository's pages share."""

from ..._browse.text import link, readable
from .address import Asked
from .render import render

_MAX_REVCOUNT = 2000


def page(asked: Asked, template: str, **values: object) -> bytes:
    visit, hosted, policy = asked.visit, asked.repository.hosted, asked.repository.policy
    return render(
        template,
        base=visit.base,
        user=visit.caller.user,
        repo=visit.path_of(hosted.name),
        name=readable(policy.web.name or hosted.name or hosted.path.rpartition("/")[2]),
        is_root=not hosted.name,
        has_topics=policy.topics is not None,
        can_pull=policy.allow_pull,
        archives=policy.offer.archives if policy.allow_pull else (),
        **values,
    )


def revcount(asked: Asked, default: int) -> int:
    """As in hgweb, what is not a number is passed over."""
    try:
        wanted = int(asked.address.query.get("revcount", b""))
    except ValueError:
        wanted = default
    return min(max(wanted, 1), _MAX_REVCOUNT)


def crumbs(path: bytes) -> list[tuple[str, str]]:
    parts = path.split(b"/") if path else []
    return [(readable(part), link(b"/".join(parts[: n + 1]))) for n, part in enumerate(parts)]
