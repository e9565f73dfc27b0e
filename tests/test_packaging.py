import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from email import message_from_bytes

from tests.support.programs import run

PACKAGES = {"storage": "aiohg_storage", "client": "aiohg_client", "server": "aiohg_server"}


def test_the_wheel_holds_all_three_packages(pytestconfig, tmp_path):
    project = pytestconfig.rootpath
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, project)
    (path,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(path) as wheel:
        files = {name: wheel.read(name) for name in wheel.namelist()}
    info = {name.partition("/")[2]: data for name, data in files.items() if ".dist-info/" in name}

    assert {name.split("/")[0] for name in files if ".dist-info/" not in name} == {
        *PACKAGES.values()
    }
    for folder, package in PACKAGES.items():
        assert f"{package}/py.typed" in files
        for module in (project / folder / package).rglob("*.py"):
            assert module.relative_to(project / folder).as_posix() in files
    source = project / "server"
    for pattern in ("_http/pages/templates/*", "_http/pages/static/*", "_http/api/openapi.json"):
        data = {p.relative_to(source).as_posix() for p in source.glob(f"aiohg_server/{pattern}")}
        assert data and data <= files.keys()

    (kernel,) = (name for name in files if name.endswith(".so"))
    assert kernel.startswith("aiohg_storage/_kernel/compiled.")
    assert not path.name.endswith("-any.whl")

    assert b"aiohg = " in info["entry_points.txt"]
    assert b"aiohg-server = " in info["entry_points.txt"]
    requirements = message_from_bytes(info["METADATA"]).get_all("Requires-Dist")
    assert all("extra ==" in each for each in requirements if each.startswith("mercurial"))


def test_the_sdist_builds_with_a_compiler_or_without(pytestconfig, tmp_path):
    def build(kind, source, **variables):
        shutil.rmtree(out := tmp_path / "out", ignore_errors=True)
        command = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", out]
        environment = {**os.environ, "AIOHG_KERNEL": "", **variables}
        done = subprocess.run(command, cwd=source, env=environment, capture_output=True)
        return None if done.returncode else next(out.iterdir())

    def libraries(path):
        with zipfile.ZipFile(path) as wheel:
            return [wheel.read(name)[:4] for name in wheel.namelist() if name.endswith(".so")]

    with tarfile.open(build("sdist", pytestconfig.rootpath)) as sdist:
        assert not [name for name in sdist.getnames() if name.endswith(".so")]
        sdist.extractall(tmp_path, filter="data")
    (source,) = tmp_path.glob("aiohg-*")
    (source / ".gitignore").unlink()  # as in the image's build
    (source / "storage/aiohg_storage/_kernel/compiled.so").write_text("old")

    (library,) = libraries(build("wheel", source, AIOHG_KERNEL="compiled"))
    assert library != b"old"
    plain = build("wheel", source, CC="false")
    assert plain.name.endswith("-py3-none-any.whl") and not libraries(plain)
    assert build("wheel", source, CC="false", AIOHG_KERNEL="compiled") is None
