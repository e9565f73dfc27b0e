"""Every setting and bundled extension of Mercurial's, and what aiohg does about it.

A setting that restricts or redirects is obeyed, or the actions that it bears on are refused with
its name. The rest are harmless, for the reason given. The first row that matches a key counts.
"""

from enum import Enum
from typing import NamedTuple


class Verdict(Enum):
    OBEYED = "obeyed"
    REFUSED = "refused by name"
    HARMLESS = "harmless"


# Actions. A server's are `serve`, without which a repository is closed, and `accept`, for pushes.
# `commit` is from a working copy, and `author` is a commit or merge in memory.
# `mark` makes no changeset: it moves a bookmark or a phase, or drops a draft.
# `name` is setting a working copy's branch or bookmark.
SERVER = "serve accept"
FILES = "commit update merge status"
WRITES = "pull push bundle commit author mark update merge rollback"

OFF = ("", "0", "no", "false", "off", "never")
ON = ("", "1", "yes", "true", "on", "always")


class Rule(NamedTuple):
    verdict: Verdict
    section: str  # this and `keys` are shell patterns, split at spaces
    keys: str
    why: str
    actions: str = ""  # those refused
    allowed: tuple[str, ...] = OFF  # values that are obeyed, or that change nothing
    extension: str = ""  # without which hg ignores the setting too
    file: str = ""  # in `.hg`, without which the setting changes nothing
    guard: bool = False  # a server closes the repository if it is misspelt


def _obeyed(section: str, keys: str, why: str, guard: bool = False) -> Rule:
    return Rule(Verdict.OBEYED, section, keys, why, guard=guard)


def _refused(
    section: str,
    keys: str,
    actions: str,
    why: str,
    allowed: tuple[str, ...] = OFF,
    extension: str = "",
    file: str = "",
    guard: bool = False,
) -> Rule:
    return Rule(Verdict.REFUSED, section, keys, why, actions, allowed, extension, file, guard)


def _harmless(section: str, keys: str, why: str) -> Rule:
    return Rule(Verdict.HARMLESS, section, keys, why)


# Ways to spell "everything that is not public" and "nothing that would be served".
FILTER_DRAFTS = ("not public()", "!public()", "draft()", "_notpublic()", "draft() or secret()")
FILTER_NOTHING = ("", "none()", "secret()")

_LOOK = "changes only what is printed, or how a page looks"
_TUNING = "changes only speed, size or logging"
_ELSEWHERE = "belongs to a command or a feature that aiohg does not have"
_WIDENS = "allows more than aiohg does"

SETTINGS = (
    # Serving
    _obeyed(
        "web",
        "allow_read allow-read deny_read deny-read allow-push allow_push deny_push deny-push "
        "allow-pull allow_pull allowpull push_ssl push-ssl hidden "
        "allow-archive allow_archive allowbz2 allowgz allowzip",
        "who may read and write, and what is offered",
        guard=True,
    ),
    _refused(
        "web server",
        "view",
        "serve",
        "hides changesets in a way that aiohg does not know",
        ("", "served", "immutable", "visible", "visible-hidden", "served.hidden", "all"),
        guard=True,
    ),
    _refused(
        "experimental",
        "extra-filter-revs",
        "serve",
        "hides changesets by a revset, and aiohg knows only 'not public()'",
        (*FILTER_DRAFTS, *FILTER_NOTHING),
        guard=True,
    ),
    _refused("experimental", "extra-filter-revs", WRITES, "hides changesets", ("", "none()")),
    _obeyed(
        "server",
        "bundle1 bundle1.pull bundle1.push bundle1gd bundle1gd.pull bundle1gd.push "
        "disablefullbundle uncompressed concurrent-push-mode",
        "which requests are taken",
        guard=True,
    ),
    _obeyed(
        "server",
        "preferuncompressed bundle2.stream compressionengines maxhttpheaderlen "
        "peer-bundle-cache-root",
        "what clients are told to use",
    ),
    _obeyed(
        "experimental", "bundle2-advertise httppostargs lfs.serve", "what clients are told to use"
    ),
    _obeyed("phases", "publish", "whether exchange makes changesets public", guard=True),
    _obeyed(
        "experimental",
        "single-head-per-branch single-head-per-branch:account-closed-heads "
        "single-head-per-branch:public-changes-only",
        "one head for each branch",
        guard=True,
    ),
    _obeyed("server", "bookmarks-pushkey-compat", "whether pushkey hooks see every bookmark"),
    _obeyed(
        "acl.allow acl.deny acl.allow.branches acl.deny.branches acl.allow.bookmarks "
        "acl.deny.bookmarks acl.groups",
        "*",
        "who may push what",
    ),
    _obeyed("acl", "config", "a file with more of those rules"),
    _obeyed("push", "pushvars.server", "whether hooks see a pusher's variables"),
    _obeyed(
        "web",
        "description name contact labels descend collapse motd",
        "what lists of repositories show",
    ),
    _obeyed("web", "baseurl prefix refreshinterval", "a site's addresses, with --web-conf"),
    _obeyed("collections hgweb-paths", "*", "a site's repositories, with --web-conf"),
    _obeyed("web", "encoding maxchanges maxshortchanges maxfiles", "what pages hold"),
    _obeyed("websub interhg", "*", "links in descriptions"),
    _obeyed("ui", "archivemeta", "whether archives describe their revision"),
    _refused(
        "experimental",
        "hook-track-tags",
        "accept pull commit author mark",
        "tells hooks which tags moved, and a guard may rely on that",
    ),
    _refused("devel", "serverrequirecert", "serve", "asks clients for a certificate"),
    _refused("narrowacl narrowhgacl", "*", "serve", "limits the paths that a user may read", ("",)),
    _obeyed(
        "experimental",
        "topic-mode.server topic.publish-bare-branch topic.allow-publish enforce-single-head "
        "tns-reject-push topic.server-gate-topic-changesets",
        "with the topic extension: what is taken, published and offered",
        guard=True,
    ),
    _obeyed("experimental", "tns-default-pull-namespaces", "which topics a pull brings"),
    _harmless("experimental", "topic.linear-merge", _WIDENS),
    _harmless("experimental", "tns-allow-rewrite", _ELSEWHERE),
    _harmless("server", "validate", "every push is checked in full"),
    _harmless("server", "uncompressedallowsecret", _WIDENS),
    _harmless("server", "pullbundle streamunbundle z*level", _TUNING),
    _harmless(
        "web",
        "address port ipv6 certificate accesslog errorlog server-header",
        "is for `hg serve`'s own listener; aiohg-server has flags for these",
    ),
    _harmless("web", "csp guessmime", "pages load nothing, and files are never served as pages"),
    _obeyed("web", "comparisoncontext", "the lines around each change in json-comparison"),
    _obeyed("web", "style", "json or raw is the default style of pages; any other gives our look"),
    _obeyed("web", "archivesubrepos", "whether archives hold subrepositories"),
    _harmless(
        "web",
        "cache logo* static staticurl stripes templates",
        _LOOK,
    ),
    # Hooks and trust
    _obeyed("hooks", "*", "shell hooks run; a guard that cannot is refused by name"),
    _obeyed("trusted", "users groups", "whose hgrc counts"),
    _obeyed("ui", "report_untrusted", "whether an ignored hgrc is mentioned"),
    _obeyed("extensions", "*", "each is looked up in EXTENSIONS"),
    _obeyed("alias defaults", "*", "one that changes a command of aiohg's is obeyed or refused"),
    _refused(
        "acl",
        "sources",
        "pull commit author mark",
        "applies the acl extension here",
        ("", "serve"),
        "acl",
    ),
    # Connecting
    _obeyed("auth http_proxy hostfingerprints hostsecurity", "*", "credentials, proxies and TLS"),
    _obeyed("web", "cacerts", "which authorities are trusted"),
    _obeyed("devel", "disableloaddefaultcerts", "which authorities are trusted"),
    _obeyed("http", "timeout", "how long a server may be silent"),
    # Exchanging
    _harmless("paths", "*:pulled-delta-reuse-policy", _TUNING),
    _obeyed("paths schemes", "*", "where changesets go; a URL with such a scheme is refused"),
    _obeyed("lfs", "url usercache", "where large files are kept"),
    _obeyed("largefiles", "usercache", "where large files are kept"),
    _obeyed("experimental", "obshashrange obshashrange.max-revs", "how markers are compared"),
    _harmless("experimental", "obshashrange.warm-cache", _TUNING),
    _obeyed("experimental", "lfs.disableusercache", "where large files are kept"),
    _obeyed("ui", "clonebundles clonebundlefallback", "whether a clone goes by another host"),
    _harmless("bookmarks", "pushing", "hg overwrites it on every push"),
    _obeyed("commands", "push.require-revs", "a push must name its revisions"),
    _obeyed("pull", "confirm", "a pull must be confirmed"),
    _obeyed("experimental", "auto-publish", "whether a push may publish"),
    _obeyed(
        "experimental",
        "evolution evolution.exchange stabilization evolution.bundle-obsmarker bundle-phases",
        "whether markers and phases travel",
    ),
    # Committing, updating and merging
    _obeyed("phases", "new-commit", "the phase of a new changeset"),
    _obeyed(
        "ui",
        "username ignore ignore.* allowemptycommit portablefilenames rollback tweakdefaults merge",
        "who commits, and what may be committed, merged or undone",
    ),
    _obeyed("merge-patterns", "*", "how files are merged"),
    _obeyed("merge", "followcopies", "whether changes follow a copy"),
    _obeyed("experimental", "copytrace", "whether changes follow a copy"),
    _obeyed("merge", "checkignored checkunknown", "a file in the way stops it, with their name"),
    _obeyed(
        "commands",
        "update.check update.requiredest merge.require-rev resolve.mark-check resolve.confirm",
        "when a command stops",
    ),
    _harmless("experimental", "updatecheck", "hg no longer reads it"),
    _refused("encode decode", "*", FILES, "filters the content of files", ("", "!")),
    _refused("keyword", "*", FILES, "expands keywords in files", ("ignore",), "keyword"),
    _refused("lfs", "track", "commit author", "stores files elsewhere", ("", "none()"), "lfs"),
    _refused("lfs", "threshold", "commit author", "stores files elsewhere", ("", "0"), "lfs"),
    _refused("merge", "preferancestor", "merge author", "chooses a merge's base", ("", "*")),
    _refused("ui", "forcemerge", "merge update", "chooses how files are merged", ("",)),
    _refused("ui", "askusername", "commit", "needs a prompt"),
    _refused("devel", "default-date", "commit author", "sets the date of changesets", ("",)),
    _refused(
        "experimental",
        "copies.write-to",
        "commit author",
        "records copies in changesets",
        ("", "filelog-only"),
    ),
    _refused(
        "experimental",
        "enforce-topic topic-mode",
        "commit author",
        "requires a topic",
        (*OFF, "ignore", "warning"),
        "topic",
    ),
    _obeyed(
        "format",
        "revlog-compression sparse-revlog usegeneraldelta generaldelta usestore usefncache "
        "dotencode use-share-safe bookmarks-in-store",
        "which versions of hg can open a new repository",
    ),
    _harmless("format", "*", "asks for a newer format than the one that every hg reads"),
    _harmless("censor", "policy", "a censored file is never passed off as content"),
    _harmless("share", "*", "a clone has a store of its own"),
    _harmless("subrepos subpaths", "*", "a working copy with subrepositories is refused"),
    _harmless("phases", "checksubrepos", "a working copy with subrepositories is refused"),
    _harmless("ui", "commitsubrepos _usedassubrepo", "likewise"),
    _obeyed("ui", "ssh ssherrorhint remotecmd", "how an ssh:// URL is reached"),
    _obeyed("sshenv", "*", "how an ssh:// URL is reached"),
    _obeyed("ui", "origbackuppath", "where our side of a conflict is kept"),
    _harmless("ui", "fallbackencoding", "history is read as bytes, and never converted"),
    _harmless(
        "ui",
        "available-memory clonebundleprefers debug debugger log* signal-safe-lock timeout* "
        "large-file-limit traceback",
        _TUNING,
    ),
    _harmless(
        "ui",
        "color detailed-exit-code editor forcecwd format* inter* mergemarker* message-output "
        "nontty paginate patch promptecho quiet* relative-paths slash statuscopies strict style "
        "supportcontact textwidth timestamp-output verbose",
        _LOOK,
    ),
    _harmless("commands", "commit.* status.* show.*", _LOOK),
    _harmless("commands", "grep.* rebase.* resolve.explicit-re-merge", _ELSEWHERE),
    _harmless(
        "merge",
        "disable-partial-tools on-failure strict-capability-check",
        "is for merge programs, which are not run",
    ),
    _harmless("merge-tools", "*", "a tool that is chosen is refused at a conflict"),
    _refused("partial-merge-tools", "*", "merge update", "runs a program on merged files", ("",)),
    _harmless("experimental", "server.allow-hidden-access directaccess*", _WIDENS),
    _harmless(
        "experimental",
        "branch-cache-v3 bundle2* bundlecomp* changegroup? changelog-v2.* "
        "clientcompressionengines copies.read-from copytrace.* maxdeltachainspan "
        "merge-track-salvaged nointerrupt* nonnormalparanoidcheck obsmarkers-exchange-debug "
        "revlogv2 rust.index server.*-batch-size server.stream-narrow-clones sparse-read* "
        "stream-v3 treemanifest update.atomic-file web.full-* worker.* xdiff removeemptydirs "
        "merge.checkpathconflicts relaxed-block-sync-merge",
        _TUNING,
    ),
    _harmless("experimental", "archivemetatemplate extendedheader.* graph* log.topo", _LOOK),
    _harmless(
        "experimental",
        "cleanup-as-archived crecordtest editortmpinhg evolution.* exportableenviron narrow "
        "rebaseskipobsolete remotenames revert.* revisions.*",
        _ELSEWHERE,
    ),
    _obeyed("diff annotate", "*", "how `diff` and the json and raw styles compare lines"),
    _harmless(
        "color command-templates committemplate graph help pager progress "
        "revsetalias templatealias templateconfig templates",
        "*",
        _LOOK,
    ),
    _harmless(
        "blackbox bundle debug devel fsmonitor logtoprocess profiling rhg rust storage usage "
        "verify worker",
        "*",
        _TUNING,
    ),
    _harmless(
        "chgserver cmdserver convert email extdata patch rebase rewrite shelve smtp sparse",
        "*",
        _ELSEWHERE,
    ),
)

# Any other extension may install a guard, and so is refused wherever one could matter.
UNKNOWN_EXTENSION = _refused(
    "extensions", "*", f"accept {WRITES}", "runs inside Mercurial, where it may install a guard"
)

EXTENSIONS = (
    _obeyed("extensions", "acl", "a server applies its rules, where a hook names it"),
    _refused("extensions", "eol win32text", FILES, "converts line endings"),
    _refused("extensions", "win32mbcs", FILES, "converts the names of files"),
    _refused(
        "extensions", "bookflow", "name commit update pull", "has its own rules for bookmarks"
    ),
    _refused("extensions", "automv", "commit", "records renames that it detects"),
    _refused("extensions", "topic", "commit update merge", "has an active topic", file="topic"),
    _refused("extensions", "infinitepush", "accept push", "stores pushes elsewhere"),
    _obeyed(
        "extensions",
        "evolve largefiles lfs mq schemes",
        "aiohg does what they do to its own actions",
    ),
    _harmless(
        "extensions",
        "narrow remotefilelog sparse sqlitestore git",
        "a repository that uses it says so in its requirements",
    ),
    _harmless("extensions", "keyword", "does nothing without [keyword]"),
    _harmless("extensions", "bugzilla hooklib notify", "does nothing without an entry in [hooks]"),
    _harmless(
        "extensions",
        "absorb amend beautifygraph blackbox censor children churn clonebundles closehead "
        "commitextras convert extdiff factotum fastannotate fastexport fetch fix fsmonitor githelp "
        "gpg graphlog hgk highlight histedit journal logtoprocess pager patchbomb phabricator "
        "purge rebase record releasenotes relink remotenames share show split strip transplant "
        "uncommit zeroconf",
        "adds commands, looks or logs",
    ),
    _harmless(
        "extensions",
        "alias bookmarks color hgcia imerge inotify interhg parentrevspec progress shelve",
        "is no longer an extension, and hg loads nothing for it",
    ),
    _harmless(
        "extensions",
        "crecord hggit hg_git hgsubversion hgview keyring mercurial_keyring prompt pullbundle",
        "is well known, and adds commands or other transports",
    ),
)

# Those that do not come with Mercurial, and so are often given by a path.
THIRD_PARTY = {"evolve", "topic", *EXTENSIONS[-1].keys.split()}
