"""Options that several commands share."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Annotated, Any

import typer

from omora_gym.registration import ENV_IDS
from omora_gym.support.errors import InputError


def parse_kind(text: str) -> Any:
    """A kind's name, or its table in JSON."""
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except (ValueError, RecursionError):
        raise typer.BadParameter('write a table as JSON, as in {"kind": "discrete"}.') from None


def parse_v(text: str) -> float | str:
    """A number, or the word `base`."""
    try:
        return text if text == "base" else float(text)
    except ValueError:
        raise typer.BadParameter(f"write a number or base, not {text!r}.") from None


AGENTS_HELP = (
    "Anything that omora evaluate takes. An agent's own options go in brackets, as in "
    "'omora[V=1e13,name=quick]'."
)
ScenarioOption = Annotated[
    str,
    typer.Option(
        "--scenario",
        metavar="NAME_OR_FILE",
        help=f"{', '.join(ENV_IDS)}, or a scenario file.",
    ),
]
SeedsOption = Annotated[
    str | None,
    typer.Option(
        "--seeds",
        metavar="FIRST:END",
        help="One episode per seed, END left out; or fresh, for seeds that nobody knows. "
        "[default: the test seeds]",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace output files that already exist.")
]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Processes to use. [default: one per core]"),
]
VOption = Annotated[
    float | None,
    typer.Option(
        "--V",
        "--v",
        "-V",
        metavar="NUMBER",
        help="The weight of cost against backlog. [default: tuned to the delay budget]",
    ),
]
HeldVOption = Annotated[
    Any,
    typer.Option(
        "--V",
        "--v",
        "-V",
        metavar="NUMBER",
        parser=parse_v,
        help="The weight of cost against backlog; or base, to keep the V that the agent has on "
        "the named scenario that this one derives from. [default: tuned]",
    ),
]
TuneOption = Annotated[
    bool,
    typer.Option(
        "--tune",
        help="Also tune the V of your own agent, or of its offload action, as the built-in "
        "agents' V is tuned.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting for the agent; may be repeated. VALUE is JSON, or else text.",
    ),
]
SuiteOption = Annotated[
    str,
    typer.Option(
        "--scenario",
        metavar="NAME_OR_FILE",
        help=f"{', '.join(ENV_IDS)}, a scenario file, or all.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Play on this Dask cluster, not in local processes."
    ),
]
ResumeOption = Annotated[
    bool,
    typer.Option("--resume/--no-resume", help="Reuse the episodes of an interrupted run."),
]
TrustPickleOption = Annotated[
    bool,
    typer.Option(
        "--trust-pickle",
        help="Open a Stable-Baselines3 zip or VecNormalize file, which can run any code it holds.",
    ),
]
ActionOption = Annotated[
    Any,
    typer.Option(
        "--action",
        metavar="KIND",
        parser=parse_kind,
        help="continuous, discrete, hybrid, offload, module:Class, or a JSON table with its kind "
        "and parameters. [default: continuous; on tasks, offload]",
    ),
]
ObservationOption = Annotated[
    Any,
    typer.Option(
        "--observation",
        metavar="KIND",
        parser=parse_kind,
        help="flat, dict or module:Class. [default: flat]",
    ),
]
WrapperOption = Annotated[
    str | None,
    typer.Option(
        "--wrapper",
        metavar="MODULE:FUNCTION",
        help="A function from the env to the env that the policy was trained on, or a "
        "VecNormalize file.",
    ),
]
InterfaceOption = Annotated[
    str | None,
    typer.Option(
        "--interface",
        metavar="NAME",
        help="The env to play on: gymnasium, sb3, sb3-devices, pettingzoo or vector. "
        "[default: the first that fits]",
    ),
]
MoreArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="MORE", help="Further values of the list option before them."),
]


def further_values(loose: list[str], lists: Sequence[str]) -> dict[str, list[str]]:
    """The further values of each list option. The parser takes them for loose arguments."""
    further: dict[str, list[str]] = {option: [] for option in lists}
    option, awaits_first = "", False
    for word in sys.argv[1:] if loose else ():
        if word.startswith("-o"):
            option, awaits_first = "--output", word == "-o"
        elif word.startswith("-"):
            option, awaits_first = word.partition("=")[0], "=" not in word
        elif awaits_first:
            awaits_first = False
        elif option in further:
            further[option].append(word)
    for value in Counter(loose) - Counter(chain(*further.values())):
        raise InputError(f"Put {', '.join(lists)} or --scenario before {value!r}.")
    return further


def setup_options(
    action: Any, observation: Any, wrapper: str | None, interface: str | None
) -> dict[str, Any]:
    """Those of the four options for the agent's env that were given."""
    each = {
        "action": action,
        "observation": observation,
        "wrapper": wrapper,
        "interface": interface,
    }
    return {key: value for key, value in each.items() if value is not None}


def names(option: str, entries: Sequence[str]) -> list[str]:
    """The names in an option's values. A value may hold several, with commas."""
    found = dict.fromkeys(filter(None, map(str.strip, ",".join(entries).split(","))))
    if entries and not found:
        raise InputError(f"{option} names nothing.")
    return list(found)


def parse_settings(pairs: list[str] | None, V: float | str | None = None) -> dict[str, Any]:
    """The agent's settings, from `--set KEY=VALUE` options and `--V`."""
    settings: dict[str, Any] = {} if V is None else {"V": V}
    for pair in pairs or []:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (equals and key.isidentifier()):
            raise InputError(f"Write a setting as KEY=VALUE, such as V=3e13, not {pair!r}.")
        if key in settings:
            raise InputError(f"The setting {key} is given twice.")
        try:
            settings[key] = json.loads(text.lower() if text in ("True", "False") else text)
        except (ValueError, RecursionError):
            settings[key] = text
    return settings
