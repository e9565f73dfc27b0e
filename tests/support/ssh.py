"""Our SSH front behind a stand-in for `ssh`, and behind a real sshd on loopback.

Both serve `root`. `url_of(repo)` is a repository's address, and `ssh` is the value for `hg -e`.
"""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.programs import LIFETIME_SECONDS, environment, installed, run
from tests.support.servers import STOP_SECONDS

ADDRESS = "192.0.2.7"  # that the stand-in's clients seem to have


class _Site:
    def __init__(self, root):
        self.root = Path(root)
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        self._log = self.folder / "log"
        self._log.touch()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._folder:
            self.check_log()

    def url_of(self, repo):
        return self.url + repo.path.relative_to(self.root).as_posix()

    def log(self):
        return self._log.read_text(errors="replace")

    def check_log(self):
        assert "Traceback" not in self.log(), self.log()

    def _settings(self, options):
        site = [] if "--web-conf" in options else [self.root]
        return [*map(str, (*site, "--ssh-log", self._log, *options))]


class FakeSsh(_Site):
    """A script that does what ssh and sshd would: its last argument is the client's command."""

    url = "ssh://example.invalid/"

    def __init__(self, root, *options, user="alice"):
        super().__init__(root)
        self.command = [str(installed("aiohg-server")), "ssh", "--user", user]
        self.command += self._settings(options)
        script = self.folder / "ssh"
        script.write_text(
            "#!/bin/sh\nfor last; do :; done\n"
            f'export SSH_ORIGINAL_COMMAND="$last" SSH_CLIENT="{ADDRESS} 50000 22"\n'
            f"exec {shlex.join(self.command)}\n"
        )
        script.chmod(0o755)
        self.ssh = str(script)

    def connect(self, command):
        """A process to speak the protocol with by hand."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen([self.ssh, command], env=environment(), **pipes)


def make_key(path, kind="ed25519"):
    """Returns the public key's file."""
    run("ssh-keygen", "-q", "-t", kind, "-N", "", "-C", "a comment", "-f", path)
    return Path(f"{path}.pub")


class Sshd(_Site):
    """OpenSSH, with one user whose key `aiohg-server user add-key` has let in."""

    def __init__(self, root, *options, user="alice"):
        super().__init__(root)
        program = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "sshd is not installed; on Debian, apt install openssh-server"
        if os.getuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)  # which its service would make
        folder = self.folder
        self.authorized_keys = folder / "authorized_keys"
        host_key, key = make_key(folder / "host"), make_key(folder / "key")
        cache = os.environ.get("XDG_CACHE_HOME", folder)
        settings = self._settings(("--cache-dir", f"{cache}/aiohg", *options))
        adding = ("user", "add-key", user, "--key", key, "--authorized-keys", self.authorized_keys)
        run(installed("aiohg-server"), *adding, *settings)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (folder / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile {folder}/pid\n"
            f"AuthorizedKeysFile {self.authorized_keys}\nStrictModes no\nUsePAM no\n"
            "AuthenticationMethods publickey\nPermitUserRC no\nKexAlgorithms curve25519-sha256\n"
            f"SetEnv HGRCPATH= HOME={folder}\n"
        )
        (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {host_key.read_text()}")
        (folder / "ssh_config").write_text(
            f"IdentityFile {folder}/key\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\n"
            f"UserKnownHostsFile {folder}/known_hosts\n"
        )
        self.ssh = f"ssh -F {folder}/ssh_config"
        self.url = f"ssh://{getpass.getuser()}@127.0.0.1:{port}/"
        command = [program, "-D", "-f", folder / "sshd_config", "-E", folder / "sshd.log"]
        self.process = subprocess.Popen(
            ["timeout", str(LIFETIME_SECONDS), *command], stdin=subprocess.DEVNULL
        )
        deadline = time.monotonic() + STOP_SECONDS
        while not (folder / "pid").exists():  # which it writes once it listens
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.process.terminate()
                raise AssertionError(f"sshd did not start:\n{(folder / 'sshd.log').read_text()}")
            time.sleep(0.01)

    def __exit__(self, *exception):
        with self.process as process:
            process.terminate()
        super().__exit__(*exception)
