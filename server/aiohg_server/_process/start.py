"""The entry point. For an SSH connection, starting and ending Python is most of the work."""

import gc
import os
import sys


def main() -> None:
    is_connection = sys.argv[1:2] == ["ssh"]
    if is_connection:
        gc.disable()  # until all is loaded, none of which is garbage
    from . import cli

    try:
        cli.main()
    except SystemExit as ending:
        if not (is_connection and isinstance(ending.code, int)):
            raise
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(ending.code)  # all work has ended, and the client waits while Python tidies up
