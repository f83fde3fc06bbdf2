"""The `omora` command."""

import sys

from omora_train.cli.interrupts import INTERRUPTED, noticing_ctrl_c


def main() -> None:
    """Run the command line. Bad input ends in one line and exit code 2, Ctrl-C in code 130."""
    try:
        with noticing_ctrl_c():
            from omora_train.cli.app import run  # here, as Ctrl-C may come while libraries load

            code, message = run(sys.argv[1:])
    except KeyboardInterrupt:
        code = INTERRUPTED
    if code == INTERRUPTED:
        message = "Interrupted."
    if message:
        print(message, file=sys.stderr)
    sys.exit(code)
