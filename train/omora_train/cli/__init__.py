"""The `omora` command."""

import sys

from omora_train.cli.interrupts import Interrupts

INTERRUPTED = 130


def main() -> None:
    """Run the command line. Bad input ends in one line and exit code 2, Ctrl-C in code 130."""
    with Interrupts() as interrupts:
        from omora_train.cli.app import run  # here, as Ctrl-C may come while libraries load

        code, message = run(sys.argv[1:])
    if interrupts.pressed or code == INTERRUPTED:
        code, message = INTERRUPTED, "Interrupted."
    if message:
        print(message, file=sys.stderr)
    sys.exit(code)
