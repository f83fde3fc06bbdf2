"""The manual's code blocks run: page by page, in order, in an empty folder, at a small size."""

import importlib
import os
import re
import shlex
import subprocess
import sys
import types
from pathlib import Path

import pytest
from release_helpers import ROOT, forget_modules, omora

from omora_agents.tuning import search as tuning

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES.remove(ROOT / "docs/how-to/use-a-library.md")  # `make test-clients` runs it
PAGES.remove(ROOT / "docs/tutorial.md")  # test_site.py runs it at full size
BLOCK = re.compile(
    r'^(?P<indent> *)```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<code>.*?)^ *```$',
    re.MULTILINE | re.DOTALL,
)
INSTALLING = re.compile(r"(\S*/)?(make|pip|python3? -m (pip|venv)|git clone|cd|source)\b")
NEEDS = {
    "stable_baselines3": r"stable_baselines3|(Omora|Guided)VecEnv|omora train",
    "pettingzoo": r"parallel_env|OmoraParallelEnv",
    "moviepy": r"RecordVideo",
}
PLAYING = {"leaderboard", "evaluate", "bound", "figures", "sweep"}
SMALL_TRAINING = {"num_envs": 8, "checkpoints": 1, "tuning_episodes": 2}


def blocks(page):
    """Each block's first line, language, file name and code."""
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        code = re.sub(f"(?m)^{block['indent']}", "", block["code"])
        yield text.count("\n", 0, block.start("code")), block["language"], block["title"], code


def shrunk(words):
    """An `omora` command's arguments, for at most two episodes in one process, or a short run."""
    words = [part for word in words for part in re.split(r"(?<=--seeds|--steps)=", word)]

    def put(option, value):
        if option not in words:
            words.extend([option, ""])
        at = words.index(option) + 1
        words[at] = value(words[at])

    def two_seeds(given):
        first, end = map(int, (given or "0:2").split(":"))
        return f"{first}:{min(end, first + 2)}"

    if words[0] in PLAYING:
        put("--seeds", two_seeds)
        put("--workers", lambda given: given or "1")
    elif words[0] == "verify":
        put("--seeds", lambda _: "500:520")
        put("--workers", lambda _: "1")
    elif words[0] == "train":
        put("--steps", lambda given: f"{min(float(given or 256), 256):.0f}")
        for name, value in SMALL_TRAINING.items():
            if not any(word.startswith(f"{name}=") for word in words):
                words += ["--set", f"{name}={value}"]
    return words


def run_bash(code, capfd):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if not words or INSTALLING.match(line):
            continue
        if Path(words[0]).name == "omora":
            exit_code, _, error = omora(capfd, *shrunk(words[1:]))
            assert exit_code == 0, f"{line}\n{error}"
        else:
            subprocess.run(["bash", "-eo", "pipefail", "-c", line], check=True, timeout=300)


def run_page(page, capfd):
    session = types.ModuleType("__main__")
    for line, language, title, code in blocks(page):
        if title:
            Path(title).write_text(code, "utf-8")
            importlib.invalidate_caches()
        elif language in ("python", "bash"):
            for module, use in NEEDS.items():
                if re.search(use, code):
                    pytest.importorskip(module)
            if language == "python":
                code = re.sub(r"(\.learn\((?:total_timesteps=)?)\d[\d_]*", r"\g<1>1", code)
                exec(compile("\n" * line + code, page, "exec"), vars(session))
            else:
                run_bash(code, capfd)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("DISPLAY", raising=False)
    # V is sought on two episodes, and kept from the cache that other tests read.
    monkeypatch.setattr(tuning, "_MAX_WORK", 1)
    monkeypatch.setattr("omora_agents.tuning.cache.cache_folder", lambda _: None)
    yield
    forget_modules(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_block_of_the_page_runs(page, capfd):
    found = list(blocks(page))
    assert 2 * len(found) == len(re.findall(r"(?m)^ *```", page.read_text("utf-8")))
    untitled = {language for _, language, title, _ in found if not title}
    assert not untitled & {"", "py", "python3", "pycon", "sh", "shell"}, "it would never be run"
    run_page(page, capfd)


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\n1 / 0\n```", ZeroDivisionError),
        ("- item\n  ```bash\n  omora inspect \\\n    missing.csv\n  ```", AssertionError),
        ("```bash\nfalse | true\n```", subprocess.CalledProcessError),
    ],
)
def test_a_broken_block_fails_its_page(block, error, capfd):
    Path("page.md").write_text(block)
    with pytest.raises(error):
        run_page(Path("page.md"), capfd)
