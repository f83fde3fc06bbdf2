"""Telling from a header row which column holds what."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

from omora_gym.support.errors import InputError
from omora_gym.traces.text import quoted

_MOVER = (
    "device|dev|vehicle|veh|car|taxi|cab|bus|user|ue|node|person|pedestrian|driver|agent|object"
    "|mobile|phone|terminal|gerat|geraet|fahrzeug"
)
_TRACK = "track|trace|trajectory|traj|trip"
_NUMBER = "id|no|nr|num|number|name"
_OF = "(gps|pos|position|coord|coordinate|loc|location|site|station|bs|cell|vehicle|device)?"

# A role's patterns, the most telling first. They match a name's letters, without its unit.
_SYNONYMS = {
    "id": (
        f"({_MOVER})({_NUMBER})?|id({_MOVER})?|车辆(id|编号)?|用户(id)?",
        f"({_TRACK})({_NUMBER})?",
        "uid|identifier|imei|mmsi|编号",
        "name|label|plate|[a-z]+(?<!gr)(?<!val)id",
    ),
    "time": (
        "(gps|unix|utc|epoch|posix|local)?(timestamp|datetime|dateandtime)|timesteptime"
        "|zeitstempel|时间戳",
        "(gps|unix|utc|epoch|posix|local|sim|simulation|elapsed)?time|t|ts|unix|epoch|utc|elapsed"
        "|zeit|uhrzeit|temps|heure|tiempo|hora|时间|время",
        "seconds?|secs?|milliseconds|millis|ms|timestep|slot|recordedat",
    ),
    "date": ("date|datum|fecha|日期|дата",),
    "lat": (
        f"{_OF}(latitude|lattitude|latitud|latitudine|lat|breite|breitengrad)|纬度|緯度|широта",
    ),
    "lon": (
        f"{_OF}(longitude|longtitude|longitud|longitudine|long|lon|lng|lange|laenge|langengrad)"
        "|经度|経度|долгота",
    ),
    "x": (f"{_OF}x{_OF}|easting|east", "personx"),
    "y": (f"{_OF}y{_OF}|northing|north", "persony"),
    "point": ("point|position|location|geometry|geom|wkt",),
}
_PATTERNS = {role: [re.compile(text) for text in texts] for role, texts in _SYNONYMS.items()}
_UNIT_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us μs microseconds",
    "ns": "ns nanoseconds",
    "min": "min minutes",
    "h": "h hours",
    "days": "days",
    "m": "m metre metres meter meters",
    "km": "km kilometres kilometers",
    "cm": "cm",
    "ft": "ft feet",
    "deg": "deg degree degrees dd wgs84",
    "utc": "utc gmt iso local unix epoch",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}
_CODE_PAGES = ("cp1252", "gbk", "cp932", "cp1251")


def unit_of(name: str) -> str | None:
    """The unit that ends a name like 'time (ms)', 'x_km' or 'timestampMs'."""
    words = _words(name)
    return _UNITS.get(words[-1]) if words else None


def candidates(header: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """For each role, the columns that fit it best. The user's choices come first."""
    found: dict[str, list[int]] = {}
    for role, wanted in chosen.items():
        named = [i for i, name in enumerate(header) if key(name) == key(wanted) != ""]
        found[role] = [int(wanted) - 1] if is_column_number(wanted) else named
    taken = {column for columns in found.values() for column in columns}
    fits = [{} if i in taken else _ranks(name) for i, name in enumerate(header)]
    for role in _SYNONYMS.keys() - found.keys():
        ranks = {i: fit[role] for i, fit in enumerate(fits) if role in fit}
        if ranks:
            found[role] = [i for i, rank in ranks.items() if rank == min(ranks.values())]
    return found


def position_roles(found: Mapping[str, object], chosen: Mapping[str, str]) -> tuple[str, ...]:
    """The roles that give the position: the user's if any, else degrees before metres."""
    kinds = [("lat", "lon"), ("x", "y"), ("point",)]
    wanted = [kind for kind in kinds if chosen.keys() & kind] or kinds
    return next((kind for kind in wanted if all(role in found for role in kind)), ())


def only_column(role: str, columns: list[int], header: Sequence[str], flag: str) -> int:
    """The one column that fits a role."""
    if len(columns) > 1:
        names = " and ".join(quoted(header[column]) for column in columns[:3])
        raise InputError(
            f"the columns {names} could each be the {role}. "
            f"Choose with {flag} {role}={columns[0] + 1} (a name or a number)."
        )
    return columns[0]


def key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(_words(name))


def is_column_number(text: str) -> bool:
    return re.fullmatch(r"[1-9][0-9]{0,5}", text) is not None


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", bare))


@lru_cache(maxsize=1024)
def _ranks(name: str) -> dict[str, int]:
    spellings = {name}
    if not name.isascii():
        for code_page in _CODE_PAGES:
            with suppress(UnicodeError):
                spellings.add(name.encode(errors="surrogateescape").decode(code_page))
    keys = set()
    for words in map(_words, spellings):
        keys.add("".join(words))
        while len(words) > 1 and words[-1] in {*_UNITS, "in"}:
            words = words[:-1]
            keys.add("".join(words))
    ranks: dict[str, int] = {}
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if any(map(pattern.fullmatch, keys)):
                ranks.setdefault(role, rank)
    return ranks
