"""Reading pages as a browser would, and the histories that they are tried on."""

from html.parser import HTMLParser
from urllib.parse import urldefrag, urljoin

from tests.support import api, bundles, wire

MARKUP = "<x-evil a=\"1\" b='2'>&amp;{{7*7}}"
ODD_NAMES = [b"a #?%41\"'.txt", b"sp ace/ +&=;\\", b"caf\xe9", "café".encode(), b"\xff/\x80"]
SCRIPT = "<script>document.documentElement.id = 'ran'</script>"
_VOID = {"meta", "link", "input", "img", "br", "hr"}


class Page(HTMLParser):
    def __init__(self, url, answer):
        super().__init__()
        self.url, self.status, self.headers = url, answer.status, answer.headers
        self.html = answer.body.decode()
        self.elements, self._open = [], []
        self.feed(self.html)
        assert not self._open, f"{url} leaves {self._open[-1]['tag']} open"

    def handle_starttag(self, tag, attrs):
        self.elements.append({**dict(attrs), "tag": tag, "text": ""})
        if tag not in _VOID:
            self._open.append(self.elements[-1])

    def handle_endtag(self, tag):
        closed = self._open.pop()
        assert closed["tag"] == tag, self.url
        self.handle_data(closed["text"])

    def handle_data(self, data):
        if self._open:
            self._open[-1]["text"] += data

    def find(self, tag, kind=None):
        return [e for e in self.elements if e["tag"] == tag and kind in (None, e.get("class"))]

    def texts(self, tag, kind=None):
        return [element["text"] for element in self.find(tag, kind)]

    @property
    def text(self):
        return " ".join(self.texts("body")[0].split())

    @property
    def links(self):
        found = (e.get("href") for e in self.elements)
        return [urldefrag(urljoin(self.url, href)).url for href in found if href]

    @property
    def listed(self):
        """The changesets in a log or a file's history."""
        rows = (e["href"] for e in self.find("a") if e.get("dir") == "auto")
        return [href.rpartition("/")[2] for href in rows]

    def follow(self, label):
        (href,) = (e["href"] for e in self.find("a") if e["text"] == label)
        return page(urljoin(self.url, href))


def get(url, user=None, **headers):
    return wire.request(url, headers={"Accept": "text/html,*/*", **api.login(user), **headers})


def page(url, user=None, status=200, **headers):
    answer = get(url, user, **headers)
    assert (answer.status, answer.media_type) == (status, "text/html; charset=utf-8"), answer
    return Page(url, answer)


def crawl(start, within=None):
    """Follow every link. Returns the pages, and the answers that are not pages."""
    pages, others, waiting, seen = {}, {}, [start], {start}
    while waiting:
        answer = get(url := waiting.pop())
        assert answer.status == 200, (url, answer)
        if not answer.media_type.startswith("text/html"):
            others[url] = answer
            continue
        pages[url] = Page(url, answer)
        for link in set(pages[url].links) - seen:
            assert link.startswith(start[: start.index("/", len("http://"))] + "/"), link
            seen.add(link)
            if link.startswith(within or start):
                waiting.append(link)
    return pages, others


def as_json(repo, path):
    base, _, name = repo.url.rpartition("/")
    return wire.request(f"{base}/-/api/v1/repositories/{name}/{path}")


def add_line(repo, *changes):
    """One commit on another, quickly. Returns their nodes."""
    commits = []
    for number, change in enumerate(changes):
        commits.append(bundles.commit(change, *commits[-1:], message=b"change %d" % number))
    repo.unbundle(bundles.bundle_file(commits))
    return [commit.hex for commit in commits]


def hostile(repo):
    """Markup in every place that a user writes."""
    files = {f"{MARKUP}/{MARKUP}.py": f"# {MARKUP}\nx = {MARKUP!r}\n", "plain": MARKUP}
    files["page.html"] = f"<!doctype html>{SCRIPT}"
    files["picture.svg"] = f'<svg xmlns="http://www.w3.org/2000/svg">{SCRIPT}</svg>'
    repo.run("branch", f"branch {MARKUP}")
    repo.commit(files, "--user", f"user {MARKUP}", message=f"first {MARKUP}\n\nbody {MARKUP}")
    repo.run("copy", f"{MARKUP}/{MARKUP}.py", "copy.py")
    (repo.path / "link").symlink_to(MARKUP)
    repo.run("bookmark", "--inactive", f"mark {MARKUP}")
    repo.commit({"wide": "w" * 300 + "\n", "n" * 200: ""}, "--user", MARKUP, message="m" * 300)
    repo.run("tag", "-d", "0 0", f"tag {MARKUP}")
    repo.configure(f"[web]\ndescription = about {MARKUP}")


def project(repo):
    """A small history with everything that a log can show."""
    days = iter(range(2, 29))

    def commit(user, message, files=None):
        date = f"2026-03-{next(days):02} 10:30 +0000"
        repo.write(files or {})
        repo.run("commit", "-A", "-u", user, "-d", date, "-m", message)
        return repo.node(".")

    def merge(into, other, message):
        repo.update(into)
        repo.run("merge", "--tool", ":merge", other)
        commit("Merge Bot", message)

    code = '"""Tide tables."""\n\nimport csv\n\n\ndef read(path, limit=100):\n'
    code += "    # One row for each station.\n    with open(path) as file:\n"
    code += "        return list(csv.reader(file))[:limit]\n"
    commit("Maintainer", "Read tide tables from CSV", {"tides/table.py": code, "README": "Tides\n"})
    base = commit("Maintainer", "Predict high and low water", {"tides/predict.py": "HOURS = 12\n"})
    repo.run("branch", "stable")
    release = commit("Release Bot", "Prepare version 1.0", {"VERSION": "1.0\n"})
    commit("Release Bot", "Tag version 1.0", {".hgtags": f"{release} 1.0\n"})
    repo.update(base)
    base = commit("Docs Team", "Describe the station file format", {"docs/format.md": "# Format\n"})
    repo.update("stable")
    fixed = code.replace("open(path)", 'open(path, encoding="utf-8")')
    commit("Maintainer", "Read station names as UTF-8", {"tides/table.py": fixed})
    repo.update(base)
    charts = commit(
        "Contributor", "Draw a day's tides as a chart", {"tides/chart.py": "DPI = 96\n"}
    )
    merge(base, "stable", "Merge stable into default")
    main = commit("Dependency Bot", "Require Python 3.11", {".python-version": "3.11\n"})
    repo.update(charts)
    charts = commit("Contributor", "Mark sunrise and sunset on charts", {"tides/sun.py": "\n"})
    repo.run("bookmark", "-r", charts, "charts")
    repo.update(main)
    commit("Maintainer", "Cache predictions for each station", {"tides/cache.py": "SIZE = 64\n"})
    repo.run("phase", "--public", "::. or branch(stable)")
    repo.configure("[web]\ndescription = Tide predictions for harbours and small boats")
