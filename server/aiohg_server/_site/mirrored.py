"""The mark of a repository that a mirror made: the file with its primary's rules."""

import os
from pathlib import Path

RULES_FILE = "aiohg-mirror-v1.rc"


def is_mirrored(repository: str | Path) -> bool:
    return os.path.exists(f"{repository}/.hg/{RULES_FILE}")
