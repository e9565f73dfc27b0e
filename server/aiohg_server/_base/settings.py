"""The server's settings. Each field is a flag, an `AIOHG_*` variable and a key in the TOML file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from aiohg_storage import ConfigError
from aiohg_storage._base import decode_lines, is_utf8, quoted
from aiohg_storage._config import user_hgrc_paths

from .kinds import (
    COUNT,
    COUNT_OR_ZERO,
    LIST,
    NAMES,
    NATS,
    NETWORKS,
    PATH,
    PATHS,
    PORT,
    PREFIX,
    SECONDS,
    SIZE,
    SWITCH,
    TEXT,
    URL,
    WEBHOOKS,
    WORKERS,
    Kind,
    one_of,
)

KIB, MIB, GIB = 2**10, 2**20, 2**30
_ENVIRONMENT_PREFIX = "AIOHG_"
# The image sets these. They must not widen the rights of a site that brings its own config.
ROOT_ONLY_VARIABLES = ("AIOHG_ALLOW_PUSH", "AIOHG_ALLOW_CREATE")


def _about(kind: Kind, text: str) -> dict[str, object]:
    return {"kind": kind, "help": text}


@dataclass(frozen=True)
class Settings:
    """Everything that `aiohg-server serve` can be told. Values may be given as text.

    `host`, `port` and the other listening options do not apply to `create_app`.
    """

    root: Path | None = field(
        default=None, metadata=_about(PATH, "A folder of repositories, or one repository.")
    )
    _: KW_ONLY
    web_conf: Path | None = field(
        default=None, metadata=_about(PATH, "Serve the site of this hgweb config, and no ROOT.")
    )
    host: str = field(default="127.0.0.1", metadata=_about(TEXT, "The address to listen on."))
    port: int = field(default=8000, metadata=_about(PORT, "The port; 0 picks a free one."))
    workers: int = field(
        default=1, metadata=_about(WORKERS, "Processes to serve with; auto is one a core.")
    )
    url_prefix: str = field(
        default="", metadata=_about(PREFIX, "Serve below this path, as in /hg.")
    )
    robots_txt: Path | None = field(
        default=None, metadata=_about(PATH, "Serve this file as /robots.txt, in place of ours.")
    )
    log_format: str = field(
        default="json", metadata=_about(one_of("json", "text"), "Of log lines.")
    )
    log_level: str = field(
        default="info",
        metadata=_about(
            one_of("debug", "info", "warning", "error"), "Requests are logged at info."
        ),
    )
    ssh_log: Path | None = field(
        default=None, metadata=_about(PATH, "The file that `aiohg-server ssh` adds its log to.")
    )
    shutdown_timeout: float = field(
        default=25, metadata=_about(SECONDS, "How long running requests may go on after SIGTERM.")
    )
    tls_cert: Path | None = field(
        default=None, metadata=_about(PATH, "Serve HTTPS with this PEM certificate chain.")
    )
    tls_key: Path | None = field(
        default=None, metadata=_about(PATH, "Its private key, unless that is in the same file.")
    )

    allow_read: tuple[str, ...] = field(
        default=("*",), metadata=_about(NAMES, "Who may read: names, @users for all, * for anyone.")
    )
    allow_push: tuple[str, ...] = field(
        default=(), metadata=_about(NAMES, "Who may push: names, @users for all, * for anyone.")
    )
    allow_create: tuple[str, ...] = field(
        default=(), metadata=_about(NAMES, "Who may create repositories through the API.")
    )
    allow_censored: tuple[str, ...] = field(
        default=(), metadata=_about(NAMES, "Who may push censored revisions, which have no hash.")
    )
    allow_mirror: tuple[str, ...] = field(
        default=(),
        metadata=_about(NAMES, "Mirrors' accounts, which read everything and its rules."),
    )
    htpasswd: Path | None = field(
        default=None, metadata=_about(PATH, "The users and their passwords.")
    )
    trusted_proxy: tuple[str, ...] = field(
        default=(), metadata=_about(NETWORKS, "Proxies whose X-Forwarded-* headers are believed.")
    )
    user_header: str | None = field(
        default=None, metadata=_about(TEXT, "The header in which a trusted proxy names the user.")
    )
    max_login_failures: int = field(
        default=10, metadata=_about(COUNT, "Wrong passwords a minute, per user and address.")
    )

    hgrc: Path | tuple[Path, ...] | None = field(
        default=None,
        metadata=_about(PATHS, "An hgrc to read before each repository's own. May be repeated."),
    )
    single_head: bool = field(
        default=False, metadata=_about(SWITCH, "Refuse a push that leaves a branch two open heads.")
    )
    strict_history: bool = field(
        default=False, metadata=_about(SWITCH, "Refuse pushes of blemished history too.")
    )
    allow_unsafe_paths: bool = field(
        default=False, metadata=_about(SWITCH, "Take pushes of paths that cannot be checked out.")
    )
    waive_guards: tuple[str, ...] = field(
        default=(), metadata=_about(LIST, "Go on without these hooks or extensions; * for all.")
    )
    hg: str | None = field(
        default=None,
        metadata=_about(TEXT, "The hg that runs python: hooks, or none.  [default: the PATH's]"),
    )
    hook_timeout: float = field(default=300, metadata=_about(SECONDS, "How long one hook may run."))

    mirror_of: str | None = field(
        default=None,
        repr=False,
        metadata=_about(URL, "Keep a read-only copy of this server or repository."),
    )
    mirror_interval: float = field(
        default=30, metadata=_about(SECONDS, "How often a mirror looks at its primary.")
    )
    nats: str | None = field(
        default=None,
        repr=False,
        metadata=_about(NATS, "Publish pushes to this NATS server or, on a mirror, follow them."),
    )
    webhook: tuple[str, ...] = field(
        default=(),
        repr=False,
        metadata=_about(WEBHOOKS, "Post each push to this URL. May be repeated."),
    )
    webhook_secret_file: Path | None = field(
        default=None, metadata=_about(PATH, "Holds the secret with which webhooks are signed.")
    )
    webhook_timeout: float = field(
        default=10, metadata=_about(SECONDS, "How long a webhook's receiver may take to answer.")
    )

    cache_dir: Path | None = field(
        default=None, metadata=_about(PATH, "Where bundles are cached.  [default: ~/.cache/aiohg]")
    )
    cache_size: int = field(
        default=8 * GIB, metadata=_about(SIZE, "The most that the cache keeps; 0 turns it off.")
    )
    prefer_stream: bool = field(
        default=True, metadata=_about(SWITCH, "Have hg clone by stream: faster, in more bytes.")
    )
    clone_bundle_url: str | None = field(
        default=None, metadata=_about(URL, "Send clones to a CDN at this URL, which fronts ours.")
    )

    lock_timeout: float = field(
        default=60, metadata=_about(SECONDS, "How long a push waits for another writer.")
    )
    query_timeout: float = field(
        default=10, metadata=_about(SECONDS, "How long a search or an annotation may take.")
    )
    idle_timeout: float = field(
        default=300, metadata=_about(SECONDS, "How long a client may send and read nothing.")
    )
    max_bundle_size: int = field(
        default=8 * GIB, metadata=_about(SIZE, "The largest upload, as sent.")
    )
    max_unpacked_size: int = field(
        default=32 * GIB, metadata=_about(SIZE, "The largest upload, once decompressed.")
    )
    max_revision_size: int = field(
        default=1 * GIB, metadata=_about(SIZE, "The largest file, manifest or changeset pushed.")
    )
    max_drain_size: int = field(
        default=16 * GIB, metadata=_about(SIZE, "How much of a refused upload is read and dropped.")
    )
    max_argument_size: int = field(
        default=8 * MIB, metadata=_about(SIZE, "The most that one request's arguments may take.")
    )
    max_batch_commands: int = field(
        default=1000, metadata=_about(COUNT, "The most commands in one batch.")
    )
    max_heavy_requests: int = field(
        default=8, metadata=_about(COUNT, "Bundles built, and pushes applied, at once per worker.")
    )
    max_queued_requests: int = field(
        default=1024, metadata=_about(COUNT_OR_ZERO, "How many more of each may wait their turn.")
    )
    queue_timeout: float = field(
        default=120, metadata=_about(SECONDS, "How long they wait before they get a 503.")
    )
    max_followers: int = field(
        default=1024, metadata=_about(COUNT, "How many may wait for a push, per worker.")
    )
    max_open_repositories: int = field(
        default=256, metadata=_about(COUNT, "How many repositories each worker keeps in memory.")
    )

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is not None or item.default is not None:
                object.__setattr__(self, item.name, _parse(item.name, value, item.name))
        if self.root is None and self.web_conf is None:
            raise ConfigError("give ROOT: the folder of repositories to serve; or --web-conf")
        if self.web_conf is not None:
            if self.root is not None:
                raise ConfigError("give ROOT or --web-conf, not both")
            if self.mirror_of is not None:
                raise ConfigError("a mirror keeps its copies in ROOT, and cannot have --web-conf")
            object.__setattr__(self, "web_conf", self.web_conf.absolute())
        if self.user_header and not self.trusted_proxy:
            raise ConfigError("user_header needs trusted_proxy, or anyone could name any user")
        if self.mirror_of is not None:
            from aiohg_client._transport import split_credentials

            split_credentials(self.mirror_of)  # which refuses a malformed one
        if self.webhook and self.webhook_secret_file is None:
            raise ConfigError("webhook needs webhook_secret_file, to sign with")
        if self.tls_key and not self.tls_cert:
            raise ConfigError("tls_key needs tls_cert")

    @classmethod
    def load(
        cls,
        config: str | os.PathLike[str] | None = None,
        environment: Mapping[str, str] | None = None,
        **overrides: object,
    ) -> Self:
        """Merge a TOML file, `AIOHG_*` variables and arguments, the later winning."""
        values = _from_file(Path(config)) if config else {}
        variables = {name: text.strip() for name, text in (environment or {}).items()}
        if values.get("web_conf") or variables.get("AIOHG_WEB_CONF") or overrides.get("web_conf"):
            if "web_conf" not in values:
                values.pop("root", None)
            for variable in ("AIOHG_ROOT", *ROOT_ONLY_VARIABLES):
                variables.pop(variable, None)
        for name in _KINDS:
            variable = _ENVIRONMENT_PREFIX + name.upper()
            if text := variables.get(variable):
                values[name] = _parse(name, text, variable)
        for name, value in overrides.items():
            if name not in _KINDS:
                raise ConfigError(_unknown("setting", name, _KINDS))
            if value is not None:
                values[name] = _parse(name, value, "--" + name.replace("_", "-"))
        return cls(**values)


def given_hgrc_paths(settings: Settings) -> tuple[Path, ...]:
    """Those that the settings name, and that must therefore exist."""
    named = (settings.hgrc,) if isinstance(settings.hgrc, Path) else settings.hgrc or ()
    return named if settings.web_conf is None else (settings.web_conf, *named)


def hgrc_paths(settings: Settings) -> tuple[Path, ...]:
    """All that is read before a repository's own hgrc."""
    found = () if settings.web_conf is None else map(Path, user_hgrc_paths())
    return (*found, *given_hgrc_paths(settings))


_KINDS: dict[str, Kind] = {item.name: item.metadata["kind"] for item in fields(Settings)}


def _parse(name: str, value: object, label: str) -> Any:
    kind = _KINDS[name]
    try:
        return kind.parse(value)
    except (ValueError, RuntimeError):
        may_be_secret = "@" in str(value) or kind is WEBHOOKS
        shown = "" if may_be_secret else f", not {quoted(str(value))}"
        raise ConfigError(f"{label} must be {kind.expected}{shown}") from None


def _unknown(what: str, name: str, known: Iterable[str]) -> str:
    import difflib

    nearest = difflib.get_close_matches(name, list(known), n=1, cutoff=0)
    return f"unknown {what} {quoted(name)}; the nearest is '{nearest[0]}'"


def unknown_variables(environment: Mapping[str, str]) -> list[str]:
    """Warnings, not errors: orchestrators add variables of their own under a service's name."""
    known = [
        _ENVIRONMENT_PREFIX + name.upper()
        for name in (*_KINDS, "config", "authorized_keys", "kernel")
    ]
    ours = (name for name in environment if name.startswith(_ENVIRONMENT_PREFIX))
    return [_unknown("variable", name, known) for name in sorted(ours) if name not in known]


def _from_file(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        lines = decode_lines(path.read_bytes(), str(path))
        for number, line in enumerate(lines, 1):
            if not is_utf8(line) and not line.lstrip().startswith("#"):
                raise ConfigError(f"{path}, line {number} is not UTF-8: save the file as UTF-8")
        # Editors and web pages slip in non-breaking spaces, which TOML does not count as space.
        table = tomllib.loads("\n".join(lines).replace("\xa0", " "))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
    values = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in _KINDS:
            hint = " (settings stand at the top level)" if isinstance(value, dict) else ""
            raise ConfigError(f"{path}: {_unknown('setting', key, _KINDS)}{hint}")
        if name in values:
            raise ConfigError(f"{path}: {name} is set twice")
        parsed = _parse(name, value, f"{path}: {key}")
        if _KINDS[name] in (PATH, PATHS):
            listed = parsed if isinstance(parsed, tuple) else [parsed]
            parsed = PATHS.parse([path.parent / one for one in listed])
        values[name] = parsed
    return values
