"""What the tests of the product as a whole share."""

import sys
from pathlib import Path

import pytest
import typer

from omora_train.cli import main
from omora_train.cli.app import build_app

ROOT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(build_app()).commands


def omora(capture, *arguments):
    """Run the command line in this process. Gives its exit code, output and error output."""
    capture.readouterr()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit_:
        patch.setattr(sys, "argv", ["omora", *arguments])
        main()
    return exit_.value.code, *capture.readouterr()


def forget_modules(folder):
    """Unload the modules that came from a folder, so that another test may use their names."""
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
            del sys.modules[name]
