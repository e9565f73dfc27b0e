"""Makes a Python program see a poorer file system: `LACKING=symlink:EPERM,flock:ENOSYS`."""

import errno
import fcntl
import os
import stat

CALLS = {
    "symlink": [(os, "symlink")],
    "link": [(os, "link")],
    "flock": [(fcntl, "flock")],
    "chmod": [(os, "chmod"), (os, "fchmod"), (os, "chown")],
    "utime": [(os, "utime")],
    "dirsync": [(os, "fsync")],
}


def refuse(module, name, code):
    real = getattr(module, name)

    def call(*arguments, **options):
        if name == "fsync" and not stat.S_ISDIR(os.fstat(arguments[0]).st_mode):
            return real(*arguments, **options)
        raise OSError(code, os.strerror(code))

    setattr(module, name, call)


for item in filter(None, os.environ.get("LACKING", "").split(",")):
    kind, _, code = item.partition(":")
    for module, name in CALLS[kind]:
        refuse(module, name, getattr(errno, code))
