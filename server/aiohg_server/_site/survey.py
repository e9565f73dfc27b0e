"""What would be refused on a site, or differ from hgweb, and what to do about it. It blocks."""

import os
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors, quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._history import View, real_files
from aiohg_storage._lfs import Blobs

from .._base.settings import Settings, hgrc_paths
from .hosted import Hosted
from .policy import Policy
from .registry import Registry
from .rights import ANY_USER, ANYONE, may_read
from .web import Web

REFUSED, SKIPPED, DIFFERS = "refused", "skipped", "differs"

_GUARD = "give the server an hg (--hg) or trust ([trusted]), remove it, or use --waive-guards"
_OWN_LOOK = "nothing, unless scripts read your own templates: move those to the json style"
_FILES = "serve those files from your proxy, if anything else links to them"
_UNUSED_KEYS = (
    ("templates style", "pages have aiohg's own look", _OWN_LOOK),
    ("static staticurl logoimg logourl", "hgweb's static files are not served", _FILES),
    ("csp", "pages have aiohg's own, strict policy", "set the header in your proxy"),
    ("guessmime", "raw files are never served as pages", "publish such files elsewhere"),
    ("address port ipv6", "the listener has its own settings", "use --host and --port"),
    ("certificate", "the listener has its own settings", "use --tls-cert"),
    ("accesslog errorlog", "the log goes to standard error", "collect it from there"),
)


class Finding(NamedTuple):
    kind: str
    what: str
    remedy: str


def of_site(settings: Settings, registry: Registry) -> Iterator[Finding]:
    for fault in registry.faults():
        remedy = "correct or remove it" if settings.web_conf else "name it in a --web-conf file"
        yield Finding(REFUSED, fault, remedy)
    hgrc = Hgrc(hgrc_paths(settings), trust_all=True)
    web = Web.read(hgrc)
    yield from _of_hgrc(hgrc, web)
    if settings.web_conf is None:
        if web.base_url or web.prefix:
            what = "web.baseurl and web.prefix count only with --web-conf"
            yield Finding(DIFFERS, what, "use that, or --url-prefix")
        return
    try:
        path = urlsplit(web.base_url).path.rstrip("/")
    except ValueError:
        yield Finding(DIFFERS, "web.baseurl is not a URL, and is ignored", "correct it")
        return
    if web.base_url and path != settings.url_prefix:
        what = f"links begin with {path}/ (web.baseurl), and requests with {settings.url_prefix}/"
        yield Finding(DIFFERS, what, "have your proxy map one to the other, or set --url-prefix")


def of_repository(settings: Settings, hosted: Hosted) -> Iterator[Finding]:
    if hosted.name.split("/")[0] == "-":
        yield Finding(REFUSED, "/-/ is the server's own", "give the repository another name")
    try:
        policy, hgrc = Policy.load(hosted.path, settings)
    except AiohgError as error:
        yield Finding(REFUSED, f"the repository is closed: {error}", "mend or remove that setting")
        return
    yield from _of_store(hosted, policy)
    hooks = policy.hooks
    for action, causes in (("pushes", hooks.push_blockers), ("pulls", hooks.pull_blockers)):
        yield from (Finding(REFUSED, f"{action}: {cause}", _GUARD) for cause in causes)
    for cause in (*hooks.skipped_on_push, *hooks.skipped_on_pull):
        yield Finding(SKIPPED, cause, "give the server an hg (--hg) or trust ([trusted])")
    has_acl = any(section.startswith("acl.") for section, _, _ in hgrc.items())
    if (has_acl or hgrc.has_extension("acl")) and not hooks.acl_types:
        what = "no hook applies the acl rules, so they stop nobody (nor do they under hgweb)"
        remedy = "add pretxnchangegroup.acl = python:hgext.acl.hook to [hooks], and waive nothing"
        yield Finding(DIFFERS, what, remedy)
    yield from _of_rights(settings, policy)
    yield from _of_hgrc(hgrc, policy.web)


def _of_store(hosted: Hosted, policy: Policy) -> Iterator[Finding]:
    try:
        with disk_errors("read the repository"):
            store = hosted.engine.store
            os.listdir(store.directory)
            about_largefiles = list(_of_largefiles(hosted.load_state().served, policy))
    except AiohgError as error:
        remedy = (
            "let the server's account read it; if it can, run `hg verify`, "
            "or copy it into a usual format with `hg clone --pull`"
        )
        yield Finding(REFUSED, f"the repository cannot be opened: {error}", remedy)
        return
    yield from about_largefiles
    if policy.allow_push and not os.access(store.directory, os.W_OK):
        what = "pushes: this account cannot write to the store"
        yield Finding(REFUSED, what, "run as hgweb's account, or change the files' owner")


def _of_largefiles(view: View, policy: Policy) -> Iterator[Finding]:
    if not real_files.uses_largefiles(view):
        return
    if policy.offer.largefiles_off:
        what = "the repository has largefiles, and the extension is turned off"
        yield Finding(REFUSED, what, "remove the `!` from extensions.largefiles")
    blobs = Blobs(view.state.store)
    if lost := sorted(oid for oid in real_files.all_hashes(view) if blobs.size(oid) is None):
        what = f"largefiles in neither the store nor the user cache: {len(lost)}, such as {lost[0]}"
        yield Finding(DIFFERS, what, "set largefiles.usercache to the cache of hgweb's account")


def _of_rights(settings: Settings, policy: Policy) -> Iterator[Finding]:
    logins = "use --htpasswd, or --trusted-proxy and --user-header"
    if settings.htpasswd is None and settings.user_header is None:
        if not may_read(policy, None):
            yield Finding(REFUSED, "reading needs a login, and the server has no users", logins)
        elif policy.allow_push and (ANYONE not in policy.allow_push or policy.deny_push):
            yield Finding(REFUSED, "pushing needs a login, and the server has no users", logins)
    if ANYONE in policy.allow_push and not policy.deny_push and may_read(policy, None):
        what = "anyone may push without logging in, even if your web server used to ask"
        yield Finding(DIFFERS, what, f"if it did, write allow-push = {ANY_USER}")
    sees_tls = settings.tls_cert is not None or settings.trusted_proxy
    if policy.allow_push and policy.push_needs_tls and not sees_tls:
        what = "pushes need HTTPS (web.push_ssl), and the server would see none"
        yield Finding(DIFFERS, what, "use --tls-cert or --trusted-proxy, or turn that key off")


def _of_hgrc(hgrc: Hgrc, web: Web) -> Iterator[Finding]:
    for keys, effect, remedy in _UNUSED_KEYS:
        for key in keys.split():
            if (value := hgrc.get("web", key)) and not (key == "style" and web.style):
                yield Finding(DIFFERS, f"web.{key} = {quoted(value)}: {effect}", remedy)
    if "<" in web.motd:
        yield Finding(DIFFERS, "web.motd is shown without its markup", "write it as plain text")
    for fault in web.faults:
        yield Finding(DIFFERS, f"{fault}, and is ignored", "correct it")
    if hgrc.has_extension("highlight"):
        what = "the highlight extension's settings are not used: aiohg colours files itself"
        yield Finding(DIFFERS, what, "nothing")
    if hgrc.has_extension("clonebundles") and hgrc.get("clone-bundles", "auto-generate.formats"):
        what = "a push does not make new clone bundles (clone-bundles.auto-generate.formats)"
        remedy = "run `hg admin::clone-bundles-refresh` from cron, or rely on aiohg's own cache"
        yield Finding(DIFFERS, what, remedy)
