"""What hg's `topic` extension adds to the wire commands."""

from aiohg_client._protocol import wire
from aiohg_storage import Node
from aiohg_storage._base import NULL_REV, Rev, decode_name, encode_name
from aiohg_storage._history import FullName, View

from .._base.errors import RequestError
from .._site.policy import Policy
from .call import Call


def capabilities(policy: Policy) -> list[str]:
    if policy.topics is None:
        return []
    mode = "all" if policy.publishing else "auto" if policy.topics.publish_bare else "none"
    commands = ["_exttopics_heads", "ext-topics-tns-heads"]
    return ["topics", "topics-namespaces", f"ext-topics-publish={mode}", *commands]


def all_heads(call: Call) -> bytes:
    """Only a client with the extension asks, so nothing is gated."""
    return wire.encode_nodes(call.repository.view.head_nodes) + b"\n"


def heads_in_namespaces(call: Call) -> bytes:
    """The argument is a list of names in hex. What is in no namespace always counts."""
    try:
        words = decode_name(call.required("namespaces")).split()
        wanted = {b"", *map(bytes.fromhex, words)}
    except ValueError:
        raise RequestError("each of 'namespaces' must be a name in hex") from None
    view = call.repository.view
    if b"*" in wanted or not (view.has_topics and view.heads):
        return all_heads(call)
    revs = [
        rev
        for name, heads in view.named_heads.by_branch.items()
        if encode_name(FullName.parse(name).namespace) in wanted
        for rev in heads
    ]
    nodes = map(view.node, sorted(revs, reverse=True) or [NULL_REV])
    return wire.encode_nodes(nodes) + b"\n"


def branchmap_in_full(call: Call) -> bytes:
    view = call.repository.view
    return _encode(view, {name: {*revs} for name, revs in view.named_heads.by_branch.items()})


def branchmap(call: Call) -> bytes:
    """In the older form, `BRANCH:TOPIC`. Whatever is pulled from a publishing server is bare."""
    view, found = call.repository.view, dict[str, set[Rev]]()
    if call.repository.policy.publishing:
        for branch, revs in view.branch_heads.by_branch.items():
            found[str(FullName(branch))] = {*revs}
    else:
        for name, revs in view.named_heads.by_branch.items():
            branch, _, topic = FullName.parse(name)
            found.setdefault(f"{branch}:{topic}" if topic else name, set()).update(revs)
    return _encode(view, found)


def _encode(view: View, heads: dict[str, set[Rev]]) -> bytes:
    nodes: dict[str, list[Node]] = {}
    for name, revs in sorted(heads.items()):
        nodes[name] = [view.node(rev) for rev in sorted(revs)]
    return wire.encode_branchmap(nodes)
