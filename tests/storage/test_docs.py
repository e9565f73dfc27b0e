from aiohg_client import Remote
from tests.support.examples import run_examples
from tests.support.histories import linear
from tests.support.repo import Repo


async def test_examples_run_and_the_bot_survives_a_race(served, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HGRCPATH", "")
    monkeypatch.setenv("no_proxy", "*")
    origin, land, rivals = served(linear), Remote.land, []
    origin.update(0)
    origin.commit({"abandoned": "x\n"})
    closed = origin.commit({}, "--close-branch")
    rival = Repo.clone(origin.hg, origin.url, tmp_path / "rival")

    async def overtaken_twice(*args, **options):
        while len(rivals) < 2:
            rivals.append(rival.commit({"rival": f"{len(rivals)}\n"}))
            rival.run("push")
        return await land(*args, **options)

    monkeypatch.setattr(Remote, "land", overtaken_twice)
    await run_examples("authoring.md", url=origin.url)
    (head,) = origin.heads() - {closed}
    assert "abandoned" not in origin.run("files", "-r", head).out
    assert origin.log(head, "{p1node}") == rivals[-1:]
    assert origin.run("cat", "-r", head, "VERSION", "rival").out == "2.0\n1\n"
    origin.verify()
