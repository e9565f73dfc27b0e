"""The entry point: finds the command, and turns errors into one line and hg's exit code."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module

import click

from aiohg_storage import AiohgError
from aiohg_storage._base import printable
from aiohg_storage._kernel import KERNEL

from .common import ABORTED, Session, global_options

# A command's module is imported only when it runs: the network stack is slow to load.
_COMMANDS = {
    "add": "tracking",
    "bookmark": "bookmarks",
    "branch": "naming",
    "bundle": "bundles",
    "cat": "history",
    "clone": "exchange",
    "commit": "working",
    "diff": "differences",
    "heads": "history",
    "incoming": "exchange",
    "init": "maintenance",
    "inspect": "inspection",
    "land": "landing",
    "log": "history",
    "merge": "working",
    "outgoing": "exchange",
    "phase": "naming",
    "pull": "exchange",
    "push": "exchange",
    "recover": "maintenance",
    "remove": "tracking",
    "resolve": "working",
    "rollback": "maintenance",
    "status": "working",
    "tag": "naming",
    "unbundle": "bundles",
    "update": "working",
    "verify": "maintenance",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        found: click.Command = getattr(
            import_module(f".{_COMMANDS[cmd_name]}", __package__), cmd_name
        )
        return found


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(
    package_name="aiohg", message=f"%(prog)s, version %(version)s, with the {KERNEL} kernel"
)
@global_options
def aiohg() -> None:
    """Work with Mercurial repositories and servers, without Mercurial."""


def main() -> None:
    gc.set_threshold(20_000)  # big transfers make many objects, and next to no cycles
    sys.setswitchinterval(0.00025)  # how long a thread back from hashing or a socket waits to run
    if sys.stdout is None:  # as in `aiohg pull >&-`
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    session = Session()
    try:
        sys.exit(aiohg.main(obj=session, standalone_mode=False))
    except click.ClickException as error:
        error.show()
    except (click.Abort, KeyboardInterrupt):
        session.warn("interrupted!")
    except BrokenPipeError:  # as in `aiohg log | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (AiohgError, OSError) as error:
        with suppress(OSError):  # the output itself may be what failed
            session.result({"error": printable(str(error)), "type": type(error).__name__})
        session.warn(f"abort: {error}")
    finally:
        gc.freeze()  # or Python would search every module for cycles on its way out
    sys.exit(ABORTED)
