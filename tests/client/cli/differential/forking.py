"""The `aiohg` command without its start-up time.

One process imports the command's modules, and forks for each command line that it reads. The child
runs the real entry point, so nothing that a command does can reach the next one.
"""

import json
import os
import pkgutil
import signal
import subprocess
import sys
import tempfile
import traceback
from importlib import import_module

COMMAND_SECONDS = 60


class ForkedAiohg:
    def __init__(self, environment):
        self._process = subprocess.Popen(
            [sys.executable, __file__],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, *args, cwd):
        """The exit status, and all that was printed."""
        print(json.dumps([str(cwd), args]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self):
        with self._process as process:
            process.kill()


def run_command(main, cwd, args, output):
    status = 1
    try:
        signal.alarm(COMMAND_SECONDS)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
        os.chdir(cwd)
        sys.argv = ["aiohg", *args]
        main()
    except SystemExit as leaving:
        status = leaving.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def serve():
    for package in map(import_module, ("aiohg_storage", "aiohg_client")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    main = import_module("aiohg_client._cli.main").main
    for line in sys.stdin:
        with tempfile.TemporaryFile() as output:
            if not (child := os.fork()):
                run_command(main, *json.loads(line), output)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            output.seek(0)
            print(json.dumps([status, os.fsdecode(output.read())]), flush=True)


if __name__ == "__main__":
    serve()
