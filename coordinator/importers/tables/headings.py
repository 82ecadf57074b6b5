"""Tells which column a table's heading names, in any case and spelling."""

import difflib
import fnmatch
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

from roadwatt.limits import MAX_COLUMNS

LATITUDE = "lat latitude latdeg gpslat gpslatitude breitengrad breite latitud latitudine *latitude* *lat"
LONGITUDE = (
    "lon lng long longitude londeg gpslon gpslng gpslongitude langengrad laengengrad lange longitud "
    "longitudine *longitude* *lon *lng *long"
)
TIME = "timestamp datetime time times timeutc utc timesec seconds gpstime epoch unixtime zeit uhrzeit t date"

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_LONGEST_HEADING = 80
_SYMBOLS = {"w", "kw", "mw", "wh", "kwh", "mwh", "kva", "mva", "kvar", "mvar", "hp", "a", "v", "pu", "%"}
_NAMES = {
    "watt": "w",
    "kilowatt": "kw",
    "megawatt": "mw",
    "amp": "a",
    "ampere": "a",
    "volt": "v",
    "percent": "%",
}
_EXACT, _SLIP, _PATTERN = range(3)


class Layout:
    """The columns of one kind of table, and the headings that may name them.

    Each has its spellings, best first, as `plain` leaves them. One with a * is a last resort, after
    misspellings.
    """

    def __init__(self, spellings: Mapping[str, str], required: tuple[str, ...]) -> None:
        self.spellings, self.required = spellings, required
        # By their first two letters. These must agree even in a slip, or 'altitude' would be one.
        self._words: defaultdict[str, list[tuple[int, str, str]]] = defaultdict(list)
        self._patterns: list[tuple[int, re.Pattern[str], str]] = []
        words = [(word, column) for column, words in spellings.items() for word in words.split()]
        for rank, (word, column) in enumerate(words):
            if "*" in word:
                self._patterns.append((rank, re.compile(fnmatch.translate(word)), column))
            else:
                self._words[word[:2]].append((rank, word, column))

    def match(self, cells: list[str]) -> dict[str, int]:
        """Where each known column stands in this row, if it is a header."""
        claims = sorted(
            (*claim, at) for at, cell in enumerate(cells[:MAX_COLUMNS]) for claim in self._claims(cell)
        )
        found: dict[str, int] = {}
        for _, _, column, at in claims:
            if column not in found and at not in found.values():
                found[column] = at
        return found

    def _claims(self, heading: str) -> list[tuple[int, int, str]]:
        """The columns that a heading may name, each with how far-fetched that is and its spelling's rank."""
        if not 0 < len(heading) <= _LONGEST_HEADING or heading[0].isdigit():
            return []
        claims = []
        for name in {plain(heading), plain(_BRACKETS.sub("", heading))}:
            for rank, word, column in self._words.get(name[:2], ()):
                if name == word or _is_slip(name, word):
                    claims.append((_EXACT if name == word else _SLIP, rank, column))
            claims += [
                (_PATTERN, rank, column) for rank, pattern, column in self._patterns if pattern.match(name)
            ]
        return claims


def plain(heading: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


@lru_cache(maxsize=64)  # Readers ask for each row.
def units_in(heading: str) -> frozenset[str]:
    """The electrical units that it names, as in 'Load (MW)' or 'power_w', by their symbols in lower case.
    Those in brackets outrank the rest."""
    for text in (" ".join(_BRACKETS.findall(heading)), heading):
        words = re.findall(r"[^\W\d_]+|%", text.lower())
        if units := {_NAMES.get(word.removesuffix("s"), word) for word in words} & _SYMBOLS:
            return frozenset(units)
    return frozenset()


def _is_slip(typed: str, word: str) -> bool:
    """As 'lattitude' is. Numbered columns differ by one letter on purpose."""
    if len(word) < 6 or abs(len(typed) - len(word)) > 2 or not (typed + word).isalpha():
        return False
    return difflib.SequenceMatcher(None, typed, word).ratio() >= 0.87
