import random

import pytest

from aiohg_storage import Repository
from aiohg_storage._history import engine_of
from tests.support.repo import Repo

LINES = ["\n", "\n", " \n", "}\n", "  }\n", "x = 1\n", "x  =  1 \n", "x=1\r\n", "\ta\rb\n"]
LINES += [f"def f{n}({'é' * (n % 2)}{'argument, ' * n}):\n" for n in range(8)]


def edited(rng, text):
    lines = text.splitlines(keepends=True)
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(lines))
        lines[at : at + rng.randrange(3)] = rng.choices(LINES, k=rng.randrange(5))
    return "".join(lines).removesuffix(rng.choice(["", "", "\n"]))


def grow(repo, rng):
    repo.commit({name: "".join(rng.choices(LINES, k=30)) for name in ("a", "d/b c", "d/e.py")})
    for rev in range(1, 30):
        repo.update(rng.randrange(max(rev - 4, 0), rev))
        others = repo.log("not ::. and not .::")
        if others and rng.random() < 0.4:
            repo.run("merge", "--tool", rng.choice([":local", ":other"]), rng.choice(others))
        elif rng.random() < 0.15:
            repo.run("branch", "--force", rng.choice(["stable", "v-1"]))
        names = [name for name in repo.run("files").out.splitlines() if name != ".hgtags"]
        for name in rng.sample(names, 2):
            path, chance = repo.path / name, rng.random()
            if chance < 0.2:
                repo.run(
                    rng.choice(["copy", "move"]), "--force", name, f"n{rev}{len(name)}{chance:.2}"
                )
            elif chance < 0.3:
                path.chmod(path.stat().st_mode ^ 0o111)
            else:
                path.write_bytes(edited(rng, path.read_bytes().decode()).encode())
        files = {}
        if rng.random() < 0.2:
            files[".hgtags"] = f"{repo.node('.')} t{rev}\n{repo.node(rev // 2)} u{rev}\n"
        if rng.random() < 0.2:
            files[rng.choice(["bin", "empty"])] = rng.choice(["", f"\0{rev}"])
        user, date = rng.choice(["Ann", "Bob É"]), f"{rev * 7 % 30 * 500000} {rev % 3 * -1800}"
        repo.commit(files, "-u", user, "-d", date, message=f"Fix bug{rev % 4}")
    repo.run("phase", "--public", "5")
    repo.run("bookmark", "-r", "7", "mark")


@pytest.fixture(scope="session")
def view_of():
    return lambda repo: engine_of(Repository(repo.path)).state().served


@pytest.fixture(scope="session", params=range(2))
def tangle(request, hg, tmp_path_factory):
    """A random history of merges, copies and repeated lines."""
    repo = Repo.init(hg, tmp_path_factory.mktemp("tangle"))
    grow(repo, random.Random(request.param))
    repo.verify()
    return repo
