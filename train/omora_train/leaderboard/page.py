"""A leaderboard as one HTML page that needs no other file, no script and no network."""

from collections.abc import Sequence
from importlib.resources import files

from omora_gym.version import __version__
from omora_train.leaderboard import cells, tables
from omora_train.leaderboard.board import Board
from omora_train.leaderboard.summary import describe_settings


def to_html(boards: Sequence[Board]) -> str:
    """The page."""
    import jinja2

    from omora_train.leaderboard.plots import plots  # loads matplotlib

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    return environment.from_string(template).render(
        boards=boards,
        cells=cells,
        tables=tables,
        plots=plots,
        settings=describe_settings,
        version=__version__,
    )
