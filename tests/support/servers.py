"""Our server and `hg serve`, as processes on loopback, behind one interface."""

import re
import subprocess
import tempfile
from pathlib import Path

from tests.support.programs import environment, installed, start

STOP_SECONDS = 30


class Server:
    """Serves `root`, a repository or a folder of them, at `url` until its `with` block ends."""

    def __init__(self, root, command, announcement):
        self.root = Path(root)
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self._checked = 0
        with self._log.open("ab") as log:
            self.process = start(command, env=environment(), stdout=subprocess.PIPE, stderr=log)
        try:
            line = self.process.stdout.readline().decode()
            match = re.fullmatch(announcement, line)
            assert match, f"the server announced {line!r}:\n{self.log()}"
        except BaseException:
            self.stop()
            self._folder.cleanup()
            raise
        self.url = f"http://127.0.0.1:{match[1]}/"

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._folder:
            self.stop()
            self.check_log()

    def url_of(self, repo):
        return self.url + repo.path.relative_to(self.root).as_posix()

    def log(self):
        return self._log.read_text(errors="replace")

    def check_log(self):
        """Fail if a traceback was logged since the last check."""
        news = self.log()[self._checked :]
        self._checked += len(news)
        if "Traceback" in news:
            # Stock hg logs one whenever a client hangs up, and its threads' lines may be mixed.
            raised = set(re.findall(r"^([A-Za-z][\w.]*\w)(?:: |$)", news, re.MULTILINE))
            hung_up = raised and raised <= {"BrokenPipeError", "ConnectionResetError"}
            assert hung_up and "/mercurial/hgweb/" in news, news

    def stop(self):
        with self.process as process:
            process.terminate()
            try:
                process.wait(STOP_SECONDS)
            finally:
                process.kill()


class AiohgServer(Server):
    def __init__(self, root, *options):
        command = [installed("aiohg-server"), "serve", root, "--port", "0", *options]
        super().__init__(root, command, r"serving .+ at http://127\.0\.0\.1:(\d+)/\S*\n")

    def log(self, whole=False):
        """Less the line that every start logs, unless `whole`."""
        text = super().log()
        return text if whole else re.sub(r".*kernel: \w+; workers: \d+.*\n", "", text, count=1)


class HgServer(Server):
    """Stock `hg serve`, open to pushes. It too finds new repositories without a restart."""

    def __init__(self, root, *options):
        command = [installed("hg"), "serve", "-a", "127.0.0.1", "-p", "0", "-A", "/dev/null"]
        command += ["--config", "web.allow-push=*", "--config", "web.push_ssl=no", *options]
        if Path(root, ".hg").is_dir():
            command += ["-R", root]
        else:
            paths = Path(root, "hgweb.conf")
            paths.write_text(f"[paths]\n/ = {root}/*\n[web]\nrefreshinterval = -1\n")
            command += ["--web-conf", paths]
        super().__init__(root, command, r"listening at .*:(\d+)\)\n")
