"""Numbers that share a cell with text, and would be lost if their column were left out."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from .cells import read_number

_AFFIXED = re.compile(
    r"(\D*?)([-+\u2212]?\d(?:[\d.,'\u2019\s]*\d)?(?:[eE][-+]?\d+)?)((?:[^\d.,]\D*[23]?)?)"
)
_NUMBERED = re.compile(
    r"(?:v|ver|version|rev|release|section|chapter|fig|figure|table|pm)[-_. ]*", re.IGNORECASE
)


def is_amount(word: str) -> bool:
    """Whether a word is a number with a currency in letters, and not a code such as CAD1."""
    return not word.isalnum() and read_number(word) is not None


def split_affixes(word: str) -> tuple[str, str, str] | None:
    """The text before a word's one number, the number, and the text after it."""
    match = _AFFIXED.fullmatch(word)
    return (match[1], match[2], match[3]) if match and read_number(match[2]) else None


def are_measurements(words: Sequence[str]) -> bool:
    """Tell T=21.5 and 1.5 bar from labels such as Run 5, v1.2, or Python 3.11 in every row."""
    groups = defaultdict(list)
    for before, number, after in filter(None, map(split_affixes, words)):
        groups[before, after].append(number)
    for (before, after), numbers in groups.items():
        if 2 * len(numbers) > len(words) and not _NUMBERED.fullmatch(before):
            name = len(set(numbers)) == 1 and before.strip().isalpha() and not after
            return not name and any("." in number or "," in number for number in numbers)
    return False
