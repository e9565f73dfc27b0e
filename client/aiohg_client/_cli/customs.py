"""What the user's hgrc adds to a command: `[alias]`, `[defaults]`, and the hooks around it."""

import os
import shlex
import sys
from collections.abc import Callable, Mapping

import click

from aiohg_storage import ConfigError, UnsupportedError
from aiohg_storage._base import quoted
from aiohg_storage._config import Hgrc, Hooks, Value
from aiohg_storage._policy import is_plain


def added_words(hgrc: Hgrc, name: str) -> dict[str, list[str]]:
    """The words that go before the user's own, by the setting that gives them."""
    added = {}
    if (alias := hgrc.get("alias", name)) is not None and not is_plain("alias"):
        words = [] if alias.startswith("!") or "$" in alias else _split(f"alias.{name}", alias)
        if words[:1] != [name]:
            raise UnsupportedError(
                f"alias.{name} does more than add options, and aiohg cannot follow it: "
                "set HGPLAIN=1 to go without"
            )
        added[f"alias.{name}"] = words[1:]
    if (defaults := hgrc.get("defaults", name)) and not is_plain():
        added[f"defaults.{name}"] = _split(f"defaults.{name}", defaults)
    return added


def _split(setting: str, text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise ConfigError(f"{setting} cannot be read: {error}") from None


def reparsed(
    context: click.Context, added: Mapping[str, list[str]], given: list[str]
) -> click.Context:
    words = [word for some in added.values() for word in some]
    try:
        return context.command.make_context(context.info_name, [*words, *given], context.parent)
    except click.UsageError as error:
        raise UnsupportedError(
            f"aiohg cannot follow {' and '.join(added)}, {quoted(shlex.join(words))}: "
            f"{error.format_message()} Set HGPLAIN=1 to go without"
        ) from None


def with_hooks(hgrc: Hgrc, root: str | None, context: click.Context, run: Callable[[], int]) -> int:
    hooks, name = Hooks(hgrc, root or os.getcwd()), context.command.name
    arguments: list[str] = []
    options = {}
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if isinstance(parameter, click.Argument):
            arguments += value if isinstance(value, tuple) else [value] if value else []
        elif parameter.expose_value:
            key = parameter.opts[-1].lstrip("-").replace("-", "_")
            options[key] = list(value) if isinstance(value, tuple) else value or None
    variables: dict[str, Value] = {
        "args": " ".join(sys.argv[1:]),
        "pats": repr(arguments),
        "opts": repr(dict(sorted(options.items()))),
    }
    hooks.guard(f"pre-{name}", **variables)
    try:
        code = run()
    except Exception:
        hooks.notify(f"fail-{name}", **variables)
        raise
    hooks.notify(f"post-{name}", **variables, result=code)
    return code
