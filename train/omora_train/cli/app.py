"""The subcommands, and how their failures and warnings read."""

import importlib
import os
import sys
from typing import Annotated

import typer

from omora_gym.support.errors import InputError, MissingExtraError
from omora_gym.support.files import OVERWRITE_ADVICE
from omora_gym.support.progress import one_line, plain_warnings
from omora_gym.version import __version__

COMMANDS = (
    "leaderboard",
    "evaluate",
    "verify",
    "bound",
    "train",
    "figures",
    "sweep",
    "plot",
    "render",
    "import_",
    "inspect",
    "tune",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"omora {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """OMORA Gym: a benchmark for mobility-aware task offloading in edge computing.

    Example: omora leaderboard --scenario vehicular
    """


def build_app() -> typer.Typer:
    """The application, with one subcommand for each module in `COMMANDS`."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        app.command(name.rstrip("_"))(importlib.import_module(f"{__package__}.{name}").command)
    return app


@plain_warnings()
def run(arguments: list[str]) -> tuple[int, str]:
    """Run a command. Gives its exit code, and the line that names bad input if there was any."""
    try:
        code = build_app()(prog_name="omora", args=arguments or ["--help"], standalone_mode=False)
        sys.stdout.flush()
        return code or 0, ""
    except (InputError, MissingExtraError) as error:
        cause = str(error).replace(OVERWRITE_ADVICE, "or use --overwrite.")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _drop_unwritable_output()
        return 0, ""
    except OSError as error:
        _drop_unwritable_output()
        place = f"{error.filename}: " if error.filename else ""
        cause = f"{place}{error.strerror or error}."
    except Exception as error:
        # Typer's errors of usage; their class has moved between its releases.
        if not hasattr(error, "format_message"):
            raise
        cause = error.format_message()
    return 2, f"Error: {one_line(cause)}"


def _drop_unwritable_output() -> None:
    """Else Python would try to write it again as it exits, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
