"""Settings from a file, variables and arguments."""

import pytest

from aiohg_server import Settings
from aiohg_storage import ConfigError
from tests.support.programs import installed, run


def test_arguments_beat_variables_which_beat_the_file(tmp_path):
    (tmp_path / "s.toml").write_text('root = "repos"\nport = 1\nhost = "a"\nhook-timeout = "2m"')
    found = Settings.load(tmp_path / "s.toml", {"AIOHG_PORT": "2", "AIOHG_HOST": "b"}, port="3")
    assert (found.port, found.host, found.hook_timeout) == (3, "b", 120)
    assert found.root == tmp_path / "repos"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_as_people_save_it(tmp_path, encoding):
    text = ' root = "r" \r\n\r\nallow_push =\xa0"a, rené"\r\nmax_bundle_size = "1.5 MB"'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    found = Settings.load(tmp_path / "s.toml")
    assert (found.allow_push, found.max_bundle_size) == (("a", "rené"), 3 << 19)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('alow_read = "a"', "'alow_read'; the nearest is 'allow_read'"),
        ('max_bundle_size = "big"', "max_bundle_size must be a size"),
        ('user_header = "X-User"', "needs trusted_proxy"),
        ("port 80", "line 2"),
        ('allow_read = "rené"', "line 2 is not UTF-8"),
    ],
)
def test_mistakes_are_named(tmp_path, line, message):
    (tmp_path / "s.toml").write_text(f'root = "r"\n{line}\n', "cp1252")
    with pytest.raises(ConfigError, match=message):
        Settings.load(tmp_path / "s.toml")


def test_unknown_flag_is_named_with_the_nearest(tmp_path):
    result = run(installed("aiohg-server"), "serve", tmp_path, "--alow-push", "*", status=2)
    assert "--allow-push" in result.err
