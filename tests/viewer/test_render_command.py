import json
import sys

import numpy as np
import pytest
from PIL import Image

import omora_agents
from omora_gym import Scenario
from omora_gym.evaluation.playing.episodes import play
from omora_gym.viewer.painter import Painter
from omora_train.animation import write_gif
from omora_train.cli import main


class Tiring:
    def __init__(self, scenario):
        self.actions = [np.zeros(50)] * 2

    def act(self, observation):
        assert observation.ndim == 1
        return self.actions.pop()


@pytest.fixture
def render(monkeypatch, tmp_path, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["omora", "render", *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_the_gif_shows_the_episode_that_evaluation_plays(render):
    options = "--V 3e13 --seed 4 --slots 10 --every 4 --fps 5 --json"
    code, out, _ = render("omora", *options.split())
    agent = omora_agents.make("omora", V=3e13)
    (episode,) = play(agent, Scenario(episode_slots=10), [4])
    assert code == 0
    assert json.loads(out)["service_cost"] == pytest.approx(episode.service_cost)
    assert json.loads(out)["delay_slots"] == pytest.approx(episode.delay_slots)
    with Image.open("episode.gif") as gif:
        assert (gif.n_frames, gif.info["duration"], gif.info["loop"]) == (3, 200, 0)


def test_the_last_frame_is_close_to_the_full_colour_picture(tmp_path):
    path, scenario, title = tmp_path / "a.gif", Scenario(), "\x1b[red]<b>\n" + "long/" * 99
    last = write_gif(omora_agents.make("random"), scenario, path, title=title, seed=0, slots=4)
    with Image.open(path) as gif:
        gif.seek(3)
        frame = np.array(gif.convert("RGB"), int)
    error = np.abs(frame - Painter(scenario, title, 4).paint(last))
    assert error.mean() < 1.5 and error.max() < 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("omroa", "Did you mean 'omora'"),
        ("random --slots 0", "--slots must be 1 or more"),
        ("random --every 0", "--every must be 1 or more"),
        ("random --slots 5000", "use --every 5"),
        ("random --slots 5000 --every 5", "An episode has 1,000 slots"),
        ("random --fps nan", "--fps must be from"),
        ("random --seed -1", "A seed must be"),
        ("random --output a.mp4", "must end in .gif"),
        (f"{__name__}:Tiring", "seed 0, slot 2: IndexError"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(render, tmp_path, arguments, message):
    code, out, err = render(*arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err
    assert not list(tmp_path.iterdir())


def test_a_file_is_replaced_only_when_asked(render, tmp_path):
    path = tmp_path / "episode.gif"
    path.write_text("mine")
    assert render("random", "--slots", "1")[0] == 2 and path.read_text() == "mine"
    assert render("random", "--slots", "1", "--overwrite")[0] == 0
    assert path.read_bytes().startswith(b"GIF89a")


def test_with_tasks_the_cost_is_not_in_watts_and_there_may_be_no_delay_yet(render):
    arguments = "local-only", "--scenario", "tasks", "--slots", "1", "--overwrite"
    assert render(*arguments)[1].endswith(" a slot, no task finished.\n")
    assert json.loads(render(*arguments, "--json")[1])["delay_slots"] is None
