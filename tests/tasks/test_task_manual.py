"""The reference page's episode and tables agree with the code."""

import re
from pathlib import Path

import pytest

import omora_gym
from omora_gym import SCENARIOS, spaces
from omora_gym.spaces.tasks import task_columns

PAGE = (Path(__file__).parents[2] / "docs/reference/tasks.md").read_text("utf-8")


def section(heading):
    return PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(text, first_cell):
    lines = re.findall(rf"(?m)^\| ({first_cell} \|.*) \|$", text)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


def test_the_episode_by_hand_is_what_the_env_plays():
    text = section("An episode by hand")
    names = {"__name__": __name__}
    exec(
        "import gymnasium as gym, omora_gym\n" + text.split("```")[1].removeprefix("python"), names
    )
    infos, slots, tasks = names["infos"], rows(text, r"\d"), rows(text, "[A-E]")
    assert len(infos) == len(slots) == len(tasks) == 5
    for info, (_, _, *numbers) in zip(infos, slots, strict=True):
        played = info["holding_cost"], info["power_w"], info["dropped_tasks"].sum()
        assert [*played, info["service_cost"]] == pytest.approx(list(map(float, numbers)))
    for _, slot, device, _, destination, delay, dropped, cost, imposed in tasks:
        slot, device = int(slot), int(device)
        assert infos[slot]["destination"][device] == int(destination)
        info = infos[slot + int(delay) - 1]
        place = device, info["ended_arrival_slot"][device].tolist().index(slot)
        assert info["ended_delay_slots"][place] == int(delay)
        assert info["ended_dropped"][place] == (dropped == "yes")
        assert info["ended_cost"][place] == pytest.approx(float(cost))
        assert info["ended_imposed_slots"][place] == float(imposed)


def test_the_page_lists_the_columns_in_their_order():
    scenario = SCENARIOS["city"].replace(radio="fixed", work={"cycles_per_bit": [100, 200]})
    listed = [re.match(r"`(\w+)`", row[0])[1] for row in rows(section("Observations"), "`[^|]*")]
    assert listed == list(spaces.part_columns(scenario)) == list(task_columns(scenario))


def test_the_page_lists_every_key_that_tasks_add_to_info():
    def keys(name):
        env = omora_gym.OmoraEnv(name, servers="unlimited" if name == "paper" else "shared_cpu")
        env.reset(seed=0)
        return set(env.step(env.action_space.sample())[4])

    cells = " ".join(row[0] for row in rows(section("`info`"), "`[^|]*"))
    assert set(re.findall(r"`(\w+)`", cells)) == keys("tasks") - keys("paper")
