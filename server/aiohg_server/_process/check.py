"""The report of `aiohg-server check`."""

from collections.abc import Callable

from aiohg_storage._base import printable

from .._base.settings import Settings
from .._site import places, survey
from .._site.survey import Finding

_REMINDER = (
    "Rules in a web server's own config are not seen. If it asked for a login before reading, "
    "set web.allow_read or --allow-read."
)


def report(settings: Settings, say: Callable[[str], None]) -> bool:
    """Whether nothing would be refused. What holds for the whole site is said once."""
    registry = places.open_registry(settings)
    settings = places.with_site_prefix(settings, registry)
    repositories = list(registry.scan())
    common = list(survey.of_site(settings, registry))
    for path in (settings.htpasswd, settings.tls_cert, settings.tls_key):
        if path is not None and not path.is_file():
            common.append(Finding(survey.REFUSED, f"there is no file {path}", "correct the path"))
    if not repositories:
        common.append(Finding(survey.DIFFERS, "there are no repositories", "check the paths"))
    refused = _section("the site", common, say)
    for hosted in repositories:
        own = dict.fromkeys(survey.of_repository(settings, hosted))
        title = f"/{hosted.name} ({hosted.path})"
        refused += _section(title, [finding for finding in own if finding not in common], say)
    say(f"\n{_REMINDER}\nrepositories: {len(repositories)}, refusals: {refused}")
    return not refused


def _section(title: str, findings: list[Finding], say: Callable[[str], None]) -> int:
    say(printable(title) + (":" if findings else ": ok"))
    for finding in findings:
        say(f"  {finding.kind}: {printable(finding.what)}\n    to do: {finding.remedy}")
    return sum(finding.kind == survey.REFUSED for finding in findings)
