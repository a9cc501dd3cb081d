"""The ids of sites and customers, and finding one that is spelled a little differently."""

import unicodedata
from collections.abc import Sequence
from functools import cached_property

# Full-width forms become plain ones, and characters with no width go.
PLAIN_WIDTH = {n: n - 0xFEE0 for n in range(0xFF01, 0xFF5F)} | dict.fromkeys((0xAD, 0x200B, 0xFEFF))


def _loosely(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).translate(PLAIN_WIDTH).split()).casefold()


class Ids:
    """Finds an id as spelled, or else the only one that looks the same but for its case."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self.exact = {name: n for n, name in enumerate(ids)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        loose: dict[str, int | None] = {}
        for n, name in enumerate(map(_loosely, self.ids)):
            loose[name] = None if name in loose else n
        return loose

    def get(self, name: str) -> int | None:
        found = self.exact.get(name)
        return self._loose.get(_loosely(name)) if found is None else found
