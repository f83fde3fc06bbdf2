"""The manual's links lead somewhere, and what it lists agrees with the code."""

import ast
import itertools
import json
import re
from urllib.parse import unquote, urlsplit

import pytest
from release_helpers import COMMANDS, ROOT

import omora_agents
import omora_gym
from omora_gym import Scenario
from omora_train.training.algorithms import NAMES, OPTIONAL_SETTINGS, find_algorithm
from omora_train.training.settings import settings_for

DOCS = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *DOCS]


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```$|^\$\$.*?\$\$$", "", page.read_text("utf-8"))


def links(page):
    """The file and the anchor of each relative link and picture."""
    text = re.sub(r"`[^`]*`", "", prose(page))
    for groups in re.findall(r'\]\(([^)\s]+)|(?:src|href)="([^"]+)|(?m:^\[[^]]+\]: (\S+))', text):
        url = urlsplit("".join(groups))
        if not url.scheme:
            yield (page.parent / unquote(url.path)).resolve() if url.path else page, url.fragment


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def table_rows(page, heading):
    section = re.search(rf"(?ms)^#+ {heading}$(.*?)(^#|\Z)", prose(page))[1]
    return re.findall(r"(?m)^\| `(\w+)` \| ([^|]*) \| ([^|]*) \|$", section)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_and_anchors_resolve(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target)


def test_the_readme_links_to_every_page():
    assert {page.resolve() for page in DOCS} <= {target for target, _ in links(ROOT / "README.md")}


def test_the_parameter_table_gives_every_field_with_its_default_and_source():
    rows = table_rows(ROOT / "docs/reference/environment.md", "Arguments")
    defaults = {name: getattr(value, "kind", value) for name, value in Scenario()}
    assert {name: ast.literal_eval(default) for name, default, _ in rows} == defaults
    assert all(source.startswith(("paper", "ours")) for *_, source in rows)


def test_the_training_tables_give_each_algorithms_defaults():
    _, *tables = prose(ROOT / "docs/reference/training.md").split("\n\n| setting")
    scenarios = {
        "on tasks": omora_gym.SCENARIOS["city"],
        "on an objective": Scenario(objective="cost"),
    }
    seen = set()
    for table in tables:
        lines = f"| setting{table}".split("\n\n")[0].splitlines()
        header, _, *rows = (line.split("|")[1:-2] for line in lines)
        assert len(rows) > 10
        for row, (column, title) in itertools.product(rows, list(enumerate(header))[1:]):
            _, algorithm, where = (part.strip() for part in title.split("`"))
            given, scenario = {"algorithm": algorithm}, scenarios.get(where, Scenario())
            name, cell = row[0].strip(" `"), re.sub(r"(?<=\d),(?=\d)", "", row[column].strip())
            default = settings_for(scenario, **given).model_dump(mode="json")[name]
            is_read = name not in OPTIONAL_SETTINGS or name in find_algorithm(given, scenario).reads
            assert json.loads(cell or "null") == (default if is_read else None), (title, name)
            seen.add(algorithm)
    assert seen == set(NAMES)


def test_the_table_of_agents_names_every_built_in_one():
    cells = re.findall(r"(?m)^\| (`.*?`) \|", prose(ROOT / "docs/reference/agents.md"))
    assert set(omora_agents.AGENTS) <= set(re.findall(r"`(.+?)`", " ".join(cells)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_that_is_quoted_uses_flags_that_exist(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for name, rest in re.findall(rf"\bomora ({'|'.join(COMMANDS)})\b([^`\n|#]*)", text):
        parameters = COMMANDS[name].params
        known = {"--help", *(flag for p in parameters for flag in (*p.opts, *p.secondary_opts))}
        assert set(re.findall(r" (--[\w-]+)", rest)) <= known, name


def test_the_citation_file_has_the_packages_version():
    assert f"\nversion: {omora_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def published_score(scenario, agent):
    page = prose(ROOT / "docs/leaderboard.md")
    table = re.search(rf"(?ms)^## {scenario}\b(.*?)(^## |\Z)", page)[1]
    return re.search(rf"(?m)^\| *\d+ *\| {agent}\W*\| ([\d.]+)", table)[1]


def test_the_readmes_scores_are_the_published_leaderboards():
    rows = re.findall(r"(?m)^\| `(\w+)` \| (\d.*) \|$", prose(ROOT / "README.md"))
    assert [scenario for scenario, _ in rows] == list(omora_gym.SCENARIOS)
    for scenario, cells in rows:
        has_tasks = omora_gym.SCENARIOS[scenario].has_tasks
        leaders = ["first-finish", "dqn"] if has_tasks else ["omora", "omora-tuned", "planner"]
        scores = [published_score(scenario, agent) for agent in ("local-only", *leaders)]
        assert re.findall(r"\d+\.\d+(?![\d%])", cells) == scores


@pytest.mark.parametrize("agent", ["omora", "omora-plus", "ppo", "ppo-guided", "shared"])
def test_a_published_score_is_what_the_code_gives(agent):
    published = published_score("paper", agent)
    assert omora_gym.evaluate(agent, "paper").score == pytest.approx(float(published), abs=1e-3)
