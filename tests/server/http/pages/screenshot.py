"""Remakes the README's picture: `python -m tests.server.http.pages.screenshot FILE.png`."""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.server.http.pages.browser import chromium
from tests.server.http.pages.tools import project
from tests.support.hg import Hg
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

if __name__ == "__main__":
    with TemporaryDirectory() as folder, closing(Hg.current()) as hg:
        root = Path(folder, "root")
        project(Repo.init(hg, root / "tides"))
        with (
            AiohgServer(root, "--cache-dir", Path(folder, "cache")) as server,
            chromium(Path(folder, "profile")) as browser,
        ):
            browser.emulate(1100, 704)
            browser.open(server.url + "tides")
            Path(sys.argv[1]).write_bytes(browser.screenshot())
