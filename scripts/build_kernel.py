"""A build hook that compiles the optional kernel, and goes without it if that fails.

It needs a C compiler, and the headers of Python and OpenSSL. `AIOHG_KERNEL=python` leaves it out,
and `AIOHG_KERNEL=compiled` makes a failure fail the build.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = Path(__file__).resolve().parent.parent / "storage" / "aiohg_storage" / "_kernel"
NAME = "compiled" + sysconfig.get_config_var("EXT_SUFFIX")
LOAD = "import compiled; assert compiled.first_unsound((), False) is None"


def compile_kernel(folder):
    """Also loads it, since a library that links may still fail to."""
    command = [
        *shlex.split(os.environ.get("CC", "cc")),
        *("-std=c11", "-O2", "-Wall", "-shared", "-fPIC", "-fvisibility=hidden"),
        *(("-undefined", "dynamic_lookup") if sys.platform == "darwin" else ()),
        *shlex.split(os.environ.get("CFLAGS", "")),
        "-I" + sysconfig.get_path("include"),
        *map(str, sorted(SOURCE.glob("*.c"))),
        *shlex.split(os.environ.get("LDFLAGS", "")),
        *("-lcrypto", "-o", str(folder / NAME)),
    ]
    subprocess.run(command, check=True)
    load = f"import sys; sys.path.insert(0, {str(folder)!r}); {LOAD}"
    subprocess.run([sys.executable, "-c", load], check=True)
    return folder / NAME


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        self._scratch = tempfile.mkdtemp()
        wish = os.environ.get("AIOHG_KERNEL")
        if version == "editable":
            (SOURCE / NAME).unlink(missing_ok=True)
        if wish == "python":
            return
        try:
            built = compile_kernel(Path(self._scratch))
        except (OSError, subprocess.CalledProcessError) as error:
            if wish == "compiled":
                raise
            self.app.display_warning(f"aiohg will run without its compiled kernel: {error}")
            return
        if version == "editable":
            shutil.copy(built, SOURCE)
        else:
            build_data["force_include"][str(built)] = f"aiohg_storage/_kernel/{NAME}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        shutil.rmtree(self._scratch)


if __name__ == "__main__":
    compile_kernel(Path(sys.argv[1]))
