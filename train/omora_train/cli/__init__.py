"""The `omora` command."""

import importlib
import os
import re
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from omora_gym.errors import InputError, MissingExtraError
from omora_gym.version import __version__

COMMANDS = (
    "leaderboard",
    "evaluate",
    "bound",
    "train",
    "figures",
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
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        if Path(__file__).with_name(name + ".py").exists():  # TEMPORARY
            module = importlib.import_module(f"{__name__}.{name}")
            app.command(name.rstrip("_"))(module.command)
    return app


def _fail(message: str, code: int) -> NoReturn:
    one_line = re.sub(r"\s*\n\s*", " ", message.strip())
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in one_line), file=sys.stderr)
    sys.exit(code)


def main() -> None:
    """Run the command line. Bad input ends in one line and exit code 2, Ctrl-C in code 130."""
    try:
        code = build_app()(
            prog_name="omora", args=sys.argv[1:] or ["--help"], standalone_mode=False
        )
        sys.stdout.flush()
    except (InputError, MissingExtraError) as error:
        _fail(f"Error: {error}", 2)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    except OSError as error:
        _fail(f"Error: {error.filename}: {error.strerror}." if error.filename else str(error), 2)
    except Exception as error:
        # Typer's errors of usage; their class has moved between its releases.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"Error: {error.format_message()}", 2)
    if code == 130:
        _fail("Interrupted.", 130)
    sys.exit(code or 0)
