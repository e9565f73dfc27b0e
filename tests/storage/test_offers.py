"""Each folder's `__init__` says what it offers, and the other packages take only that."""

import ast
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[2]
STORAGE = ROOT / "storage/aiohg_storage"
FOLDERS = [
    "aiohg_storage",
    *(f"aiohg_storage.{path.parent.name}" for path in STORAGE.glob("*/__init__.py")),
]


def test_other_packages_import_only_what_is_offered():
    offered = {(folder, name) for folder in FOLDERS for name in import_module(folder).__all__}
    taken = set()
    for path in [*ROOT.glob("client/**/*.py"), *ROOT.glob("server/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and "aiohg_storage" in (node.module or ""):
                taken.update((node.module, alias.name) for alias in node.names)
    assert taken
    assert taken - offered == set()


def test_what_is_offered_at_run_time_is_what_mypy_is_told():
    for folder in FOLDERS:
        package = import_module(folder)
        declared = {}
        for node in ast.walk(ast.parse(Path(package.__file__).read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.level == 1:
                declared.update((alias.name, node.module) for alias in node.names)
        for name in package.__all__:
            home = import_module(f".{declared[name] or name}", folder)
            assert getattr(package, name) is (getattr(home, name) if declared[name] else home)
