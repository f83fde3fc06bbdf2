"""`python -m omora_train` is the `omora` command."""

from omora_train.cli import main

if __name__ == "__main__":
    main()
