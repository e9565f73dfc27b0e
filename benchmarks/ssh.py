"""What one SSH connection costs the server, beside `hg serve --stdio`.

    python -m benchmarks.ssh .bench/history-10000

A stand-in for ssh records what stock hg sends. That is then played to each server, so the figures
hold the server's whole process, start-up included, and nothing of the client or of sshd.
"""

import argparse
import compileall
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

HG, OURS = (str(Path(sys.executable).with_name(name)) for name in ("hg", "aiohg-server"))


def record(folder, server, environment, *arguments):
    script, said = folder / "ssh", folder / "said"
    script.write_text(f"#!/bin/sh\ntee {shlex.quote(str(said))} | {shlex.join(server)}\n")
    script.chmod(0o755)
    subprocess.run([HG, "-q", *arguments, "-e", script], env=environment, check=True)
    return said.read_bytes()


def play(server, environment, requests):
    """Seconds of CPU, and by the clock."""
    started = time.perf_counter()
    with subprocess.Popen(
        server, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdin.write(requests)
        process.stdin.close()
        while os.read(process.stdout.fileno(), 1 << 20):
            pass
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("repository", type=Path)
    parser.add_argument("--runs", type=int, default=7)
    options = parser.parse_args()
    repository, url = options.repository.resolve(), "ssh://example.invalid/."
    for package in ("aiohg_storage", "aiohg_client", "aiohg_server"):  # as installing does
        compileall.compile_dir(os.path.dirname(find_spec(package).origin), quiet=2)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = {**os.environ, "HGRCPATH": "", "XDG_CACHE_HOME": name}
        environment["SSH_ORIGINAL_COMMAND"] = "hg -R . serve --stdio"
        servers = {
            "hg": [HG, "-R", str(repository), "serve", "--stdio"],
            "aiohg": [OURS, "ssh", str(repository), "--user", "bench"],
        }
        scenarios = {"clone": {}, "pull with nothing new": {}}
        for who, server in servers.items():
            steps = ("clone", "-U", url, folder / who), ("-R", folder / who, "pull", url)
            for requests, arguments in zip(scenarios.values(), steps, strict=True):
                requests[who] = record(folder, server, environment, *arguments)
        for title, requests in scenarios.items():
            runs = {who: [] for who in servers}
            for _ in range(options.runs):
                for who, server in servers.items():
                    runs[who].append(play(server, environment, requests[who]))
            print(title)
            for who, found in runs.items():
                cpu, clock = map(statistics.median, zip(*found, strict=True))
                print(f"  {who:6} {cpu * 1000:6.0f} ms of CPU {clock * 1000:6.0f} ms by the clock")


if __name__ == "__main__":
    main()
