"""The role that a column's name suggests. `roles` checks it against the column's values."""

import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

Candidates = dict[str, list[list[int]]]  # by role: groups of columns, from the best to the worst

MOVER = (
    "device|dev|vehicle|veh|car|taxi|cab|bus|user|ue|node|person|pedestrian|driver|agent|object"
    "|mobile|phone|terminal|gerat|geraet|fahrzeug"
)
_TRACK = "track|trace|trajectory|traj|trip"
_NUMBER = "f?id|no|nr|num|number|name"
_OF = "(gps|pos|position|coord|coordinate|loc|location|site|station|bs|cell|vehicle|device)?"
_PLACE = "point|position|location|geometry|geom|wkt|coordinates|coords"
_LATITUDE = "latitude|lattitude|latitud|latitudine|lat|breite|breitengrad|纬度|緯度|широта"
_LONGITUDE = "long?t?itude|longitud|longitudine|long|lon|lng|lae?nge|langengrad|经度|経度|долгота"
# Things that serve a device or that it passes. Their ids are not ids of devices.
NO_DEVICE = (
    "((?!mobile|vehicle).*(cell|station|site|tower|sector|antenna|mast|beam|rsu|[eg]nb|[eg]nodeb)"
    "|(raw|serving|base|nearest|nr|lte)?(bs|bts|[pe]?ci?|[lt]ac|ap|b?ss|server|gateway|network"
    f"|operator|lane|road|link|edge|zone|area|frame))({_NUMBER})?"
)
TIME_ROLES = ("time", "date", "frame")

# A role's patterns, the most telling first. They match a name's letters, without its unit.
_SYNONYMS = {
    "id": (
        f"({MOVER})({_NUMBER})?|id({MOVER})?|车辆(id|编号)?|用户(id)?",
        f"({_TRACK})({_NUMBER})?",
        "uid|identifier|imei|imsi|mmsi|编号",
        f"name|label|plate|(?!{NO_DEVICE}$)[a-z]+(?<!gr)(?<!val)id",
    ),
    "time": (
        "(gps|unix|utc|epoch|posix|local)?(timestamp|datetime|dateandtime)|timesteptime"
        "|zeitstempel|时间戳",
        "(gps|unix|utc|epoch|posix|local|sim|simulation|elapsed)?time|t|ts|unix|epoch|utc|elapsed"
        "|zeit|uhrzeit|temps|heure|tiempo|hora|时间|время",
        "seconds?|secs?|milliseconds|millis|ms|timestep|slot|recordedat",
        "(start|begin|arrival|submit|request)(time|timestamp|datetime)|starts?"
        "|(time|session)(start|begin)",
    ),
    "date": ("date|datum|fecha|日期|дата",),
    "year": ("year|jahr",),
    "month": ("month|monat",),
    "day": (f"day({_NUMBER}|index|ofmonth|ofyear)?",),
    "hour": ("hour|hr|hourofday|stunde",),
    "minute": ("minute(ofday|ofhour)?",),
    "frame": (f"(frames?|step|tick|iteration)({_NUMBER}|index|idx)?",),
    "lat": (f"{_OF}({_LATITUDE})",),
    "lon": (f"{_OF}({_LONGITUDE})",),
    "x": (f"{_OF}x{_OF}|easting|east", "personx|xcenter"),
    "y": (f"{_OF}y{_OF}|northing|north", "persony|ycenter"),
    "point": (f"{_PLACE}|({_PLACE})?(({_LATITUDE})({_LONGITUDE})|({_LONGITUDE})({_LATITUDE}))",),
    "size": (
        "(total|num|n|request|packet|task|data|payload|input)?(size|len|length|volume|load|traffic"
        "|count|requests|arrivals|tasks|packets|invocations|[kmg]?(bits|bytes|bps))([kmg]?(b|bits|bytes))?",
    ),
}
# Each unit, then its other spellings.
_SPELLINGS = (
    "s sec secs second seconds, ms msec millis milliseconds, us μs microseconds, ns nanoseconds, "
    "min minute minutes, h hour hours, days, frame frames, utc gmt iso local unix epoch, "
    "metres m metre meter meters, km kilometres kilometers, cm, mm, feet ft, miles mi, "
    "degrees deg degree dd wgs84"
)
_UNITS = {word: words.split()[0] for words in _SPELLINGS.split(",") for word in words.split()}
_CODE_PAGES = ("cp1252", "gbk", "cp932", "cp1251")


def unit_of(name: str) -> str | None:
    """The unit that ends a name like 'time (ms)', 'x_km' or 'timestampMs'."""
    words = _words(name)
    return _UNITS.get(words[-1]) if words else None


def candidates(header: Sequence[str], chosen: Mapping[str, str]) -> Candidates:
    """The columns whose names fit each role. A role that is `chosen` has that one group."""
    found: Candidates = {}
    for role, wanted in chosen.items():
        named = [i for i, name in enumerate(header) if key(name) == key(wanted) != ""]
        found[role] = [[int(wanted) - 1] if is_column_number(wanted) else named]
    taken = {column for groups in found.values() for column in groups[0]}
    fits = [{} if i in taken else _ranks(name) for i, name in enumerate(header)]
    for role in _SYNONYMS.keys() - found.keys():
        if ranks := sorted({fit[role] for fit in fits if role in fit}):
            found[role] = [[i for i, fit in enumerate(fits) if fit.get(role) == r] for r in ranks]
    return {role: groups for role, groups in found.items() if chosen.get(role) != "none"}


def position_roles(found: Mapping[str, object], chosen: Mapping[str, str]) -> tuple[str, ...]:
    """The roles that give the position: the user's if any, else degrees before metres."""
    kinds = [("lat", "lon"), ("x", "y"), ("point",), ("first", "second")]
    wanted = [kind for kind in kinds if chosen.keys() & kind] or kinds
    return next((kind for kind in wanted if all(role in found for role in kind)), ())


def time_role(roles: Container[str]) -> str | None:
    return next((role for role in TIME_ROLES if role in roles), None)


def axis_order(name: str) -> str | None:
    """The order in a name like 'location (lat/lon)'."""
    first = re.search(f"({_LATITUDE})|{_LONGITUDE}", key(name))
    return first and ("lat-lon" if first[1] else "lon-lat")


def is_weak_id(name: str) -> bool:
    """Whether a name says no more than that its column labels something."""
    return _ranks(name).get("id") == len(_SYNONYMS["id"]) - 1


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
        while len(words) > 1 and words[-1] in _UNITS:
            words = words[: -2 if words[-2] == "in" else -1]
            keys.add("".join(words))
    return {
        role: rank
        for role, patterns in _SYNONYMS.items()
        for rank, pattern in reversed([*enumerate(patterns)])  # so that the best stays
        if any(re.fullmatch(pattern, key) for key in keys)
    }
