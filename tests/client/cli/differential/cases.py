"""Short sequences for corners that a random day seldom reaches.

Each line is a `Step`: its place, its action and its text.
"""

from tests.client.cli.differential.worlds import Step

COMMIT = "commit -A -d '0 0' -m"
CLOSE = "commit --close-branch -d '0 0' -m"


def commit(place, word, file="a"):
    return [f"{place} edit {file} 0 {word}", f"{place} hg {COMMIT} {word}"]


def configure(text):
    return [f"work configure {text}"]


PUSH = "colleague hg push -f ../remote"
THEIR_COMMIT = [*commit("colleague", "theirs"), PUSH]
THEIR_HEADS = [*THEIR_COMMIT, "colleague hg update 0", *commit("colleague", "other", "b"), PUSH]
OUR_HEADS = [*commit("work", "one"), "work hg update 2", *commit("work", "two", "b")]
CONFLICT = [*THEIR_COMMIT, *commit("work", "ours"), "work run pull"]
DIVERGED = [
    "colleague hg update book",
    *THEIR_COMMIT,
    "work hg update book",
    *commit("work", "ours", "b"),
]
CLOSED_NEWEST = [*THEIR_HEADS, f"colleague hg {CLOSE} closed", PUSH]

CASES = {
    "fragment-clone": [*THEIR_HEADS, ". run clone $URL/remote#default clone"],
    "fragment-push": [*OUR_HEADS, "work run push -f $URL/remote#default"],
    "fragment-after-branch": [*THEIR_COMMIT, "work run pull -u -b stable $URL/remote#default"],
    "fragment-divergent-name": [
        *DIVERGED,
        *configure("[paths]\ndefault = $URL/remote#default"),
        "work run pull",
    ],
    "pull-closed-head": [*CLOSED_NEWEST, "work run pull -u -b default"],
    "pull-bookmark-update": [*DIVERGED[:4], "work hg update stable", "work run pull -u -B book"],
    "close-inner": ["work hg update 0", f"work run {CLOSE} x"],
    "close-closed": [f"work run {CLOSE} x", f"work run {CLOSE} y"],
    "addremove-forgotten": ["work hg forget b", f"work run {COMMIT} x"],
    "commit-unchanged-folder": ["work edit a 0 x", f"work run {COMMIT} x a dir"],
    "conflict-backup": [*CONFLICT, "work run merge"],
    "merge-tool-fail": [
        *THEIR_COMMIT,
        "work edit a 8 ours",
        f"work hg {COMMIT} ours",
        "work run pull",
        *configure("[ui]\nmerge = :fail"),
        "work run merge",
    ],
    "update-across": ["work edit b 0 x", "work run update stable"],
    "update-merged": [*THEIR_COMMIT, "work edit a 8 x", "work run pull -u"],
    "rollback-idle-push": [
        "remote configure [phases]\npublish = false",
        *commit("work", "x"),
        "work run push",
        "work run rollback",
    ],
    "push-secret-shared": [
        "work hg phase -f --secret stable",
        *commit("work", "x"),
        "work run push",
    ],
    "push-secret-named": ["work hg phase -f --secret stable", "work run push -r stable"],
    "defaults": [*OUR_HEADS, *configure("[defaults]\npush = -r ."), "work run push -f"],
    "bookmarks-mirror": [
        *DIVERGED,
        *configure("[paths]\ndefault:bookmarks.mode = mirror"),
        "work run pull",
    ],
    "bookmarks-ignore": [
        *DIVERGED,
        *configure("[paths]\ndefault:bookmarks.mode = ignore"),
        "work run pull",
    ],
}


def steps_of(case):
    for line in CASES[case]:
        place, action, text = line.split(" ", 2)
        yield Step(action, place, text)
