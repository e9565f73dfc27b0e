"""What a repository's own hgrc says about serving it."""

from dataclasses import dataclass
from typing import Self

from aiohg_storage._hgrc import Hgrc


@dataclass(frozen=True, kw_only=True)
class Policy:
    publishing: bool

    @classmethod
    def from_hgrc(cls, hgrc: Hgrc) -> Self:
        return cls(publishing=hgrc.get_bool("phases", "publish", default=True))
