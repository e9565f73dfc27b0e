"""The `aiohg-server` command."""

import logging
import os
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from aiohg_storage import AiohgError
from aiohg_storage._errors import printable
from aiohg_storage._limits import format_size

from ._settings import SIZE, SWITCH, Settings, unknown_variables


def _setting_options(function: Callable[..., None]) -> Callable[..., None]:
    for item in reversed(fields(Settings)[1:]):
        flag, kind = item.name.replace("_", "-"), item.metadata["kind"]
        default: Any = item.default
        shown = ",".join(default) if isinstance(default, tuple) else default
        shown = format_size(default) if kind is SIZE else shown
        text = item.metadata["help"] + (f"  [default: {shown}]" if shown else "")
        if kind is SWITCH:
            function = click.option(f"--{flag}/--no-{flag}", default=None, help=text)(function)
        else:
            function = click.option(f"--{flag}", metavar=kind.metavar, help=text)(function)
    return function


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aiohg")
def aiohg_server() -> None:
    """Host Mercurial repositories over HTTP."""


@aiohg_server.command()
@click.argument("root", required=False)
@click.option("--config", metavar="FILE", envvar="AIOHG_CONFIG", help="A TOML file of settings.")
@_setting_options
def serve(config: str | None, **flags: object) -> None:
    """Serve ROOT: a folder of repositories, nested or not, or a single repository.

    Every option is also an AIOHG_* variable and a key in the TOML file. Flags win over
    variables, and variables over the file.
    """
    from . import _runner

    settings = Settings.load(config, os.environ, **flags)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    for warning in unknown_variables(os.environ):
        logging.getLogger("aiohg.server").warning("%s", warning)
    _runner.serve(settings)


def main() -> None:
    try:
        aiohg_server()
    except AiohgError as error:
        sys.exit(f"aiohg-server: {printable(str(error))}")
