"""What the user's hgrc files ask of a commit, an update, a merge or a rollback."""

import os
import re

from .._base.errors import ConfigError, RefusedError, printable, quoted
from .._config.hgrc import Hgrc, parse_bool, user_hgrc
from .._history.phases import Phase

_PHASES = {"public": Phase.PUBLIC, "draft": Phase.DRAFT, "secret": Phase.SECRET}
_PHASES |= {str(phase.value): phase for phase in _PHASES.values()}
_NOT_ON_WINDOWS = re.compile(
    rb'[:*?"<>|\x00-\x1f]|\\(?:/|$)|[. ](?:[/\\]|$)'
    rb"|(?:^|[/\\])(?:con|prn|aux|nul|com[1-9]|lpt[1-9])(?:[./\\]|$)",
    re.IGNORECASE,
)


def warn(message: str) -> None:
    import logging  # slow to import

    logging.getLogger("aiohg.client").warning("%s", printable(message))


def is_plain(feature: str | None = None) -> bool:
    """With `HGPLAIN`, a script asks for settings to be left out. Some features can be excepted."""
    asked = "HGPLAIN" in os.environ or "HGPLAINEXCEPT" in os.environ
    return asked and feature not in os.environ.get("HGPLAINEXCEPT", "").strip().split(",")


class Preferences:
    def __init__(self, hgrc: Hgrc) -> None:
        self.hgrc = hgrc

    @classmethod
    def for_action(cls, root: str, action: str) -> "Preferences":
        """Refuses the action if a setting that we cannot obey bears on it."""
        from .._rules import refuse_unsupported

        hgrc = user_hgrc(root)
        refuse_unsupported(hgrc, action)
        return cls(hgrc)

    def command_value(self, key: str) -> str | None:
        return None if is_plain() else self.hgrc.get("commands", key)

    def command_flag(self, key: str) -> bool:
        return not is_plain() and self.hgrc.get_bool("commands", key, default=False)

    @property
    def _tweaked(self) -> bool:
        wanted = self.hgrc.get_bool("ui", "tweakdefaults", default=False)
        return wanted and not is_plain("tweakdefaults")

    @property
    def new_phase(self) -> Phase:
        value = self.hgrc.get("phases", "new-commit")
        if value is not None and value not in _PHASES:
            raise ConfigError(f"phases.new-commit must be public, draft or secret: {quoted(value)}")
        return _PHASES[value or "draft"]

    @property
    def marker_user(self) -> bytes:
        """Who an obsolescence marker says made it."""
        name = os.environ.get("HGUSER") or self.hgrc.get("ui", "username", "user")
        return os.fsencode(name or os.environ.get("EMAIL") or "aiohg")

    @property
    def update_check(self) -> tuple[str, str]:
        """What an update does about uncommitted changes, and the setting that says so."""
        source, value = "commands.update.check", self.command_value("update.check")
        if value is None and self._tweaked:
            source, value = "ui.tweakdefaults", "noconflict"
        return value if value in ("abort", "none", "noconflict") else "linear", source

    @property
    def follows_copies(self) -> bool:
        tracing = parse_bool(self.hgrc.get("experimental", "copytrace") or "on") is not False
        return tracing and self.hgrc.get_bool("merge", "followcopies", default=True)

    def check_bare_update(self) -> None:
        if self.command_flag("update.requiredest"):
            raise RefusedError("commands.update.requiredest is set: name a revision to update to")

    def check_rollback(self) -> None:
        if not self.hgrc.get_bool("ui", "rollback", default=not self._tweaked):
            cause = "ui.tweakdefaults" if self.hgrc.get("ui", "rollback") is None else "ui.rollback"
            raise RefusedError(f"{cause} turns rollback off: set ui.rollback = true to allow it")

    def diff_defaults(self) -> dict[str, bool]:
        """Where `hg diff` departs from what `[diff]` says."""
        tweaks = ("git", "showfunc") if self._tweaked else ()
        found = {key: True for key in tweaks if self.hgrc.get("diff", key) is None}
        return found | dict.fromkeys(("noprefix", "nobinary") if is_plain() else (), False)

    def check_new_path(self, path: bytes) -> None:
        if self._portability and _NOT_ON_WINDOWS.search(path):
            self.unportable(f"{quoted(path)} cannot be a file's name on Windows")

    def unportable(self, fault: str) -> None:
        if self._portability == "abort":
            raise RefusedError(f"{fault} (ui.portablefilenames)")
        if self._portability:
            warn(f"{fault} (ui.portablefilenames)")

    @property
    def _portability(self) -> str | None:
        value = self.hgrc.get("ui", "portablefilenames")
        word = "warn" if value is None or parse_bool(value) else value.lower()
        if word == "ignore" or parse_bool(word) is False:
            return None
        if word not in ("warn", "abort"):
            raise ConfigError(f"ui.portablefilenames must be warn, abort or ignore: {quoted(word)}")
        return word

    def untracked_in_the_way(self, path: bytes) -> RefusedError:
        """hg can be told to move such a file aside. We never do."""
        message = f"the untracked file {quoted(path)} would be overwritten"
        for key in ("checkunknown", "checkignored"):
            if self.hgrc.get("merge", key) not in (None, "abort"):
                message += f"; merge.{key} is not supported, so move it away yourself"
        return RefusedError(message)
