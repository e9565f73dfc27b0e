"""`aiohg-server user` and authorized_keys."""

import re
import shlex

import pytest

from tests.support.programs import installed, run
from tests.support.ssh import make_key


@pytest.fixture
def user(tmp_path):
    def command(*words, status=0):
        file = "--authorized-keys", "keys"
        return run(installed("aiohg-server"), "user", *words, *file, cwd=tmp_path, status=status)

    return command


def test_add_list_and_remove(user, tmp_path):
    one, two = make_key(tmp_path / "one"), make_key(tmp_path / "two", "ecdsa")
    foreign = '# mine\nfrom="a b" ' + make_key(tmp_path / "own").read_text()
    (file := tmp_path / "keys").write_text(foreign)
    odd = 'it\'s "odd" \\" $HOME'
    for key in (one, two, one):
        user("add-key", "o'neil", odd, "--key", key, "--allow-push", "@users", "--single-head")
    text = file.read_text()
    assert text.startswith(foreign) and text.count("\n") == 4
    assert file.stat().st_mode & 0o777 == 0o600
    forced = re.match(r'restrict,command="((?:\\"|[^"])*)" ssh-ed25519 ', text.splitlines()[-1])[1]
    assert shlex.split(forced.replace('\\"', '"'))[1:] == [
        *("ssh", str(tmp_path / odd), "--allow-push=@users", "--single-head", "--user=o'neil")
    ]
    fingerprint = run("ssh-keygen", "-lf", one).out.split()[1]
    assert user("list-keys").out.splitlines()[1] == f"o'neil {fingerprint} ssh-ed25519 a comment"

    assert "belongs to" in user("add-key", "bob", ".", "--key", one, status=1).err
    assert "another purpose" in user("add-key", "bob", ".", "--key", "own.pub", status=1).err
    assert "has no key" in user("remove-key", "bob", fingerprint, status=1).err
    user("remove-key", "o'neil", fingerprint)
    assert user("list-keys", "o'neil").out.split()[2] == "ecdsa-sha2-nistp256"
    (tmp_path / "passwords").touch()
    user("remove", "o'neil", "--htpasswd", "passwords")
    assert file.read_text() == foreign


def test_only_one_plain_public_key_is_taken(user, tmp_path):
    good = make_key(tmp_path / "key").read_text()
    kind, encoded, _ = good.split(maxsplit=2)
    for text, cause in [
        (f'command="true" {good}', "no options"),
        (good + good, "one line"),
        (f"{kind} {encoded} x\r{good}", "one line"),
        (f"ssh-rsa {encoded}", "not an OpenSSH public key"),
        (f"{kind} {encoded[:-4]}", "not an OpenSSH public key"),
        ("", "not an OpenSSH public key"),
        ((tmp_path / "key").read_text(), "private key"),
    ]:
        (tmp_path / "bad").write_text(text)
        assert cause in user("add-key", "bob", ".", "--key", "bad", status=1).err
    assert not (tmp_path / "keys").exists()
