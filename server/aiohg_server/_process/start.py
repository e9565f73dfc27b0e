"""The entry point. For an SSH connection, starting and ending Python is most of the work."""

import gc
import sys


def main() -> None:
    if sys.argv[1:2] == ["ssh"]:
        gc.disable()  # until all is loaded, none of which is garbage
        from . import forced

        forced.serve_if_plain(sys.argv[2:])
    from . import cli

    cli.main()
