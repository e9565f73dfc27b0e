import pytest

from aiohg_storage import ConfigError
from aiohg_storage._config.hgrc import Hgrc

TEXT = """\
# a comment
[sample]
plain = a = b ; not a comment
long = one
  two
; between the lines
  three

empty =
gone = 1
%unset gone
twice = first
%include other.rc
%include missing.rc
after = still in the section
"""


def read(tmp_path, content):
    (tmp_path / "hgrc").write_bytes(content)
    return Hgrc([tmp_path / "hgrc"])


def test_values_match_hg(judge):
    (judge.path / ".hg" / "other.rc").write_text("[sample]\ntwice = second\n[elsewhere]\n")
    judge.configure(TEXT)
    items = judge.run("config", "sample", "-T", "{name}={value}|").out.split("|")[:-1]
    found = Hgrc([judge.path / ".hg" / "hgrc"]).section("sample")
    assert [f"sample.{key}={value}" for key, value in found.items()] == items


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_files_are_read_as_editors_save_them(tmp_path, encoding):
    assert read(tmp_path, "[a]\r\nb = é\r\n".encode(encoding)).get("a", "b") == "é"


def test_lists_booleans_and_extensions(tmp_path):
    hgrc = read(tmp_path, b'[a]\nl = x,y "p, q"\nb = Off\n[extensions]\nhgext.on =\noff = !\n')
    assert hgrc.get_list("a", "l") == ["x", "y", "p, q"]
    assert hgrc.get_bool("a", "absent", "b", default=True) is False
    assert list(filter(hgrc.has_extension, ["on", "off", "absent"])) == ["on"]
    with pytest.raises(ConfigError, match="true or false"):
        hgrc.get_bool("a", "l", default=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"[a]\nword\n", "line 2"), (b"%include hgrc", "circle"), (b"\0", "NUL")],
)
def test_bad_file_is_refused(tmp_path, content, message):
    with pytest.raises(ConfigError, match=message):
        read(tmp_path, content)
