"""A random working day: what the user types, and what happens around them in between."""

import random

from tests.client.cli.differential.worlds import Step

FILES = ("a", "b", "c", "dir/d", "dir/e")
BRANCHES = ("default", "stable", "topic")
BOOKMARKS = ("book", "mark", "@")
TAGS = ("v1", "latest")
DATE = "-d '0 0'"
HOOKS = (
    *("precommit", "pretxncommit", "commit", "preupdate", "update", "preoutgoing", "outgoing"),
    *("prechangegroup", "pretxnchangegroup", "changegroup", "incoming", "pretxnclose"),
    *("pre-push", "pre-commit", "post-pull"),
)
SETTINGS = (
    "[phases]\nnew-commit = secret",
    "[phases]\nnew-commit = public",
    "[phases]\npublish = false",
    "[paths]\ndefault:pushrev = .",
    "[paths]\ndefault:pushurl = $URL/spare",
    "[paths]\ndefault-push = $URL/spare",
    "[paths]\ndefault:bookmarks.mode = mirror",
    "[paths]\ndefault:bookmarks.mode = ignore",
    "[commands]\nupdate.check = abort",
    "[commands]\nupdate.check = none",
    "[commands]\nupdate.check = linear",
    "[commands]\nupdate.check = noconflict",
    "[commands]\nupdate.requiredest = true",
    "[commands]\npush.require-revs = true",
    "[commands]\nmerge.require-rev = true",
    "[ui]\nrollback = false",
    "[ui]\nallowemptycommit = true",
    "[ui]\nmerge = :fail",
    "[ui]\ntweakdefaults = true",
    "[defaults]\npush = -r .",
)


def make_start(hg, path):
    """What both worlds begin with: two branches, a tag, a bookmark, and clones of it all."""
    remote = path / "remote"
    hg.run("init", remote)
    (remote / "dir").mkdir()
    for name in ("a", "b", "dir/d"):
        (remote / name).write_text("".join(f"{name} {n}\n" for n in range(9)))
    for command in (
        ("commit", "-A", "-m", "first", "-d", "0 0"),
        ("branch", "stable"),
        ("commit", "-m", "stable", "-d", "0 0"),
        ("update", "default"),
        ("tag", "v1", "-d", "0 0"),
        ("bookmark", "--inactive", "book"),
        ("update", "null"),
    ):
        hg.run(*command, cwd=remote)
    for name in ("work", "colleague"):
        hg.run("clone", "--pull", remote, path / name)
    hg.run("clone", "--pull", "-U", "-r", "0", remote, path / "spare")


class Day:
    """Chooses steps that mostly make sense in the state that the twins last saw."""

    def __init__(self, seed, twins):
        self._random = random.Random(seed)
        self._twins = twins
        self._count = 0

    def steps(self, commands):
        pick = self._random.choice
        if self._chance(0.5):
            yield Step("configure", "remote", "[phases]\npublish = false")
        everyday = [self._commit, self._pull, self._push, self._update] * 3
        everyday += [self._merge, self._merge, self._clone, self._rollback, self._bundle]
        around = [self._change, self._colleague, self._label, self._label, self._configure]
        for _ in range(commands):
            if self._chance(0.6):
                yield from pick(around)()
            merging = "0" * 12 not in self._twins.state["parents"][0].split()[1]
            yield from (self._finish_merge if merging and self._chance(0.8) else pick(everyday))()

    def _chance(self, share):
        return self._random.random() < share

    def _word(self):
        self._count += 1
        return f"w{self._count}"

    def _revision(self, place="work"):
        """A number, an id or a name that the repository has."""
        if not (history := self._twins.state[place]):
            return "tip"
        line = self._random.choice(history[:6])
        number, node, _, _, branch, *labels = line.replace("[", "").replace("]", "").split()
        names = [name for name in labels if name in (*BOOKMARKS, *TAGS, "tip")]
        return self._random.choice([number, node, branch, *names, *names])

    def _branch(self, place):
        return self._random.choice([line.split()[4] for line in self._twins.state[place]] or ["x"])

    def _bookmark(self, *places):
        text = " ".join(line for place in places for line in self._twins.state[place])
        words = text.replace("[", " ").replace("]", " ").split()
        return self._random.choice([name for name in BOOKMARKS if name in words] or BOOKMARKS)

    def _run(self, *words, place="work"):
        return Step("run", place, " ".join(word for word in words if word))

    # What happens around the user.

    def _change(self, place="work"):
        pick = self._random.choice
        one, other = self._random.sample(FILES, 2)
        edit = Step("edit", place, f"{one} {pick((0, 4, 8))} {self._word()}")
        if self._chance(0.6):
            yield edit
        elif self._chance(0.3):
            yield Step(pick(("delete", "chmod")), place, one)
        elif self._chance(0.2):
            yield edit
            yield Step("hg", place, f"add {one}")
        else:
            copies = (f"copy {one} {other}", f"rename {one} {other}")
            yield Step("hg", place, pick((*copies, *copies, f"remove {one}", f"forget {one}")))

    def _label(self, place="work"):
        pick = self._random.choice
        at = f"-r {self._revision()}" if place == "work" else "-r ."
        lines = (
            f"tag -f {DATE} {pick(TAGS)}",
            f"bookmark -f {pick(BOOKMARKS)}",
            f"bookmark -f {pick(BOOKMARKS)}",
            f"bookmark -f {at} {pick(BOOKMARKS)}",
            f"bookmark -d {self._bookmark('work')}",
            f"branch -f {pick(BRANCHES)}",
            f"phase -f --{pick(('secret', 'draft', 'public'))} {at}",
        )
        yield Step("hg", place, pick(lines))

    def _colleague(self):
        pick = self._random.choice
        yield Step("hg", "colleague", "pull ../remote")
        yield Step("hg", "colleague", f"update -C {self._revision('remote')}")
        if self._chance(0.5):
            yield from self._label("colleague")
        yield from self._change("colleague")
        close = "--close-branch" if self._chance(0.1) else ""
        yield Step("hg", "colleague", f"commit -A {DATE} -m {self._word()} {close}")
        yield Step("hg", "colleague", f"push -f ../remote {pick(('', '', '-B .'))}")

    def _configure(self):
        pick = self._random.choice
        hook = f"[hooks]\n{pick(HOOKS)} = "
        noting = hook + 'echo "$HG_HOOKTYPE $HG_NODE $HG_PARENT1" >> ../hooks.log'
        text = pick(SETTINGS) if self._chance(0.6) else pick(("", hook + "false", noting))
        yield Step("configure", "work", text)

    # What the user types.

    def _clone(self):
        pick = self._random.choice
        source = pick(("$URL/remote", "$URL/remote", "$DIR/remote"))
        branch, revision = self._branch("remote"), self._revision("remote")
        which = pick(("", f" -r {revision}", f" -b {branch}", f"#{branch}", f"#{revision}"))
        yield self._run("clone", source + which, pick(("", "", "", "-U")), "clone", place="")

    def _pull(self):
        pick = self._random.choice
        if self._chance(0.5):
            yield from self._colleague()
        some = (
            f"-r {self._revision('remote')}",
            f"-b {self._branch('remote')}",
            f"-B {self._bookmark('remote')}",
        )
        source = pick(("", "", "", "", "$DIR/remote", f"$URL/remote#{self._branch('remote')}"))
        yield self._run("pull", pick(("", "-u")), pick(("", "", "", *some)), source)

    def _push(self):
        pick = self._random.choice
        some = (
            "-r .",
            f"-r {self._revision()}",
            f"-b {self._branch('work')}",
            f"-B {self._bookmark('work', 'remote')}",
        )
        yield self._run("push", pick(("", "", "", *some)), pick(("", "-f", "--new-branch")))

    def _commit(self):
        pick = self._random.choice
        for _ in range(pick((1, 1, 2))):
            yield from self._change()
        how = pick(("", "", "-A", "-A", "-A", "-A dir", "dir", pick(FILES), "--close-branch"))
        yield self._run("commit", DATE, "-m", self._word(), how)

    def _update(self):
        pick = self._random.choice
        target = pick(("", self._revision(), self._revision()))
        yield self._run("update", pick(("", "", "", "-C", "-c")), target)

    def _merge(self):
        """Make two heads first, as a merge is refused without them."""
        yield from self._change()
        yield self._run("commit -A", DATE, "-m", self._word())
        if self._chance(0.6):
            yield from self._colleague()
            yield self._run("pull")
        yield self._run("merge", self._random.choice(("", "tip", self._revision())))

    def _finish_merge(self):
        pick = self._random.choice
        if self._chance(0.2):
            yield self._run(pick(("merge --abort", "update -C", "update -C .")))
            return
        if self._twins.state["resolve"]:
            file = pick(self._twins.state["resolve"]).split()[1]
            yield self._run("resolve", pick(("-m", "-m", f"-m {file}", f"-u {file}")))
        yield self._run("commit", DATE, "-m", self._word())

    def _rollback(self):
        yield from self._random.choice((self._commit, self._pull, self._update, self._push))()
        yield self._run("rollback", self._random.choice(("", "", "-f")))

    def _bundle(self):
        pick = self._random.choice
        some = f"-r {self._revision()}"
        which = pick(("", some, "--all", f"--base {self._revision()}", f"--base 0 {some}"))
        yield self._run("bundle ../saved.hg", which)
        if self._twins.state["bundle"]:
            yield self._run("unbundle ../saved.hg", place=pick(("spare", "remote")))
