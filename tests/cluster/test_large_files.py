"""Large files through deploy/nginx.conf."""

import json

from tests.cluster.test_cluster import login
from tests.support.wire import request


def test_mirrors_serve_large_files_while_the_primary_is_down(cluster, hg):
    lfs = "--config", "extensions.lfs=", "--config", "experimental.lfs.disableusercache=yes"
    work, copy = cluster.folder / "work", cluster.folder / "copy"
    hg.run("clone", cluster.url_for("alice") + "/", work)
    (work / "big").write_text("a large file\n")
    hg.run_alone(*lfs, "--config", "lfs.track=all()", "commit", "-Am", "big", cwd=work)
    hg.run_alone(*lfs, "push", cluster.url_for("alice") + "/", cwd=work)
    cluster.wait_for_mirrors()
    for mirror in cluster.mirrors:
        assert list(mirror.root.glob("app/.hg/store/lfs/objects/*/*"))

    cluster.kill(cluster.primary)
    hg.run_alone(*lfs, "clone", cluster.url + "app/", copy)
    assert (copy / "big").read_text() == "a large file\n"
    hg.run_alone(*lfs, "verify", cwd=copy)
    upload = json.dumps({"operation": "upload", "objects": []}).encode()
    refused = request(cluster.url + "app/.git/info/lfs/objects/batch", upload, login("alice"))
    assert refused.status == 503
    assert "the primary is down" in refused.json()["message"]
