"""Bounds on what incoming data may cost."""

from dataclasses import dataclass

LARGEST_REVISION = 2**31 - 256  # lengths are signed 32-bit numbers, on disk and on the wire


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Sizes in bytes, above which a bundle is refused with `LimitError`."""

    max_unpacked_size: int = 64 * 2**30
    max_revision_size: int = LARGEST_REVISION


def format_size(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024 or unit == "GiB":
            break
        size /= 1024
    return f"{size:.1f}".removesuffix(".0") + " " + unit
