import sys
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

    assert b"aiohg = " in info["entry_points.txt"]
    assert b"aiohg-server = " in info["entry_points.txt"]
    requirements = message_from_bytes(info["METADATA"]).get_all("Requires-Dist")
    assert all("extra ==" in each for each in requirements if each.startswith("mercurial"))
