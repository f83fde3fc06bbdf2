"""Reading `FIELD=VALUE` and `FIELD=VALUES` as they are typed."""

import json
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from omora_gym.support.errors import InputError

MAX_POINTS = 1000

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER})(?::([x*]?)({_NUMBER}))?")
_RANGES = "Write FIRST:LAST:STEP, as in 10:50:10, or FIRST:LAST:xFACTOR, as in 0.01:100:x10."


def split_field(pair: str, example: str) -> tuple[str, str]:
    """The field and the text after its `=`."""
    field, _, text = (part.strip() for part in pair.partition("="))
    if not (text and re.fullmatch(r"\w+(\.\w+)*", field)):
        raise InputError(f"Write a field and its value, such as {example}, not {pair!r}.")
    return field.removesuffix(".kind"), text


def parse_value(text: str) -> Any:
    """A number, JSON, or else the text itself."""
    if re.fullmatch(_NUMBER, text):
        return _plain(Decimal(text))
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(f"{text} is not valid JSON. Put it in single quotes.") from None
        return text


def parse_values(text: str) -> list[Any]:
    """The values of a list, whose entries may be ranges. Brackets around it all are optional."""
    entries = split_list(text)
    if len(entries) == 1 and text.startswith("[") and text.endswith("]"):
        entries = split_list(text[1:-1])
    if re.search(r"(^|,)[-+]?\d{1,3},0\d\d(,|\.|$)", ",".join(entries)):
        raise InputError(
            f"Does {text} hold a number with a comma between thousands? A comma separates points "
            "here, so write 500000 or 5e5, not 500,000."
        )
    values = []
    for entry in entries:
        if not entry:
            raise InputError(f"{text} has an empty entry. Put commas between values, no spaces.")
        values += _range(entry) if re.match(rf"{_NUMBER}(:|\.\.)", entry) else [parse_value(entry)]
        if len(values) > MAX_POINTS:
            raise InputError(f"{text} is past the limit of {MAX_POINTS:,} points.")
    return values


def shown(value: Any) -> str:
    """A value as it could be typed on the command line."""
    if is_number(value):
        with suppress(OverflowError):
            return re.sub(r"e\+?(-?)0*", r"e\1", min(f"{value:.12g}", _power(value), key=len))
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value)


def is_number(value: Any) -> bool:
    """Whether the value is an int or a float. A bool is not."""
    return type(value) in (int, float)


def _power(value: float) -> str:
    return re.sub(r"\.?0*e", "e", f"{value:.11e}")


def split_list(text: str) -> list[str]:
    """Split the text at each comma that is not inside brackets."""
    entries, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += character
    return [entry.strip() for entry in entries]


def _range(text: str) -> list[Any]:
    """The values of a range. They are counted in decimals, so that 0.1:0.3:0.1 ends on 0.3."""
    match = _RANGE.fullmatch(text)
    if not match:
        raise InputError(f"{text} is not a range. {_RANGES}")
    first, last, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[4] or 1)
    values: list[Decimal] = []
    value = first
    while min(first, last) <= value <= max(first, last) and len(values) <= MAX_POINTS:
        values.append(value)
        value = value * step if match[3] else value + step
    if len(set(values)) < 2:  # this also catches MATLAB's order, FIRST:STEP:LAST
        raise InputError(f"The range {text} never gets past its first value. {_RANGES}")
    return [_plain(value) for value in values]


def _plain(number: Decimal) -> int | float:
    return int(number) if abs(number) < 2**53 and number == int(number) else float(number)
