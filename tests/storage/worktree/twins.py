"""The same command through hg and through aiohg, in two copies of one repository."""

import os

from click.testing import CliRunner

from aiohg_client._cli.main import aiohg
from aiohg_storage import AiohgError
from tests.storage.worktree.tools import files, position
from tests.support.programs import Result, environment, installed, run

SIGNED = ("-m", "message", "-d", "0 0")


def in_process(repo, *args, **variables):
    """Much quicker than starting the command."""
    wanted = environment(**variables)
    env = {name: wanted.get(name) for name in {*os.environ, *wanted}}
    before = os.getcwd()
    os.chdir(repo.path)
    try:
        done = CliRunner().invoke(aiohg, args, env=env, catch_exceptions=False)
    except AiohgError as error:
        return Result(255, "", str(error))
    finally:
        os.chdir(before)
    return Result.from_bytes(done.exit_code, done.stdout_bytes, done.stderr_bytes)


def program(name, repo, *args, **variables):
    env = {key: value for key, value in environment(**variables).items() if value is not None}
    return run(installed(name), *args, cwd=repo.path, env=env, status=None)


def outcome(repo):
    on_disk = {name: held for name, held in files(repo.path).items() if not name.endswith(".orig")}
    unresolved = [line for line in repo.run("resolve", "-l").out.splitlines() if line[0] == "U"]
    return repo.phases(), position(repo), on_disk, unresolved


def prepare(repo, steps):
    """`edit` changes a file's last line; any other verb is hg's."""
    for step in filter(str.strip, steps.split(";")):
        verb, *words = step.split()
        if verb == "edit":
            path = repo.path / words[0]
            repo.write({words[0]: (path.read_text() if path.exists() else "") + "edited\n"})
        else:
            repo.run(verb, *words, *(SIGNED if verb == "commit" else ()))


def compare(pair, command, **variables):
    """Both end alike. Returns what aiohg said."""
    repo, twin = pair
    args = [*command.split(), *(SIGNED if command.startswith("commit") else ())]
    expected = (
        program("hg", twin, *args, **variables) if variables else twin.run(*args, status=None)
    )
    found = in_process(repo, *args, **variables)
    assert min(found.status, 2) == min(expected.status, 2), (found, expected)
    assert outcome(repo) == outcome(twin)
    repo.verify()
    return found
