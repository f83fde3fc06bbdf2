"""MkDocs hooks: what the site has beyond the Markdown that reads well in the repository."""

import html
import os
import re
from pathlib import Path

import typer
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import omora_agents
import omora_gym
from omora_train.cli.app import build_app

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
ROOT_PAGES = {"README.md": "index.md"} | {n: n for n in ("CHANGELOG.md", "CONTRIBUTING.md")}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages at the root, the references, and a page for each linked file outside docs/."""
    pages = {uri: (ROOT / name).read_text("utf-8") for name, uri in ROOT_PAGES.items()}
    pages |= {"reference/api.md": _api_page(), "reference/commands.md": _commands_page()}
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text))
    linked = {
        (page.parent / link).resolve()
        for page in (*DOCS.rglob("*.md"), *(ROOT / name for name in ROOT_PAGES))
        for link in LINK.findall(page.read_text("utf-8"))
    }
    for path in linked:
        if path.is_file() and _uri(path).startswith("source/"):
            code = f"````{path.suffix[1:]}\n{path.read_text('utf-8')}````"
            text = f"---\nsearch: {{exclude: true}}\n---\n# `{path.relative_to(ROOT)}`\n\n{code}\n"
            hidden = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _uri(path), content=text, inclusion=hidden))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the repository's links at the site's pages."""
    uri = Path(page.file.src_uri)
    if uri.parts[0] == "source":
        return markdown
    folder = ROOT if str(uri) in ROOT_PAGES.values() else DOCS / uri.parent
    markdown = markdown.replace('src="docs/', 'src="')
    return LINK.sub(lambda link: os.path.relpath(_uri(folder / link[0]), uri.parent), markdown)


def on_page_content(content: str, **_: object) -> str:
    """Equations become MathML, which browsers draw with no script."""
    display = {"span": "inline", "div": "block"}
    return MATH.sub(lambda m: convert(html.unescape(m[2]), display=display[m[1]]), content)


def _uri(path: Path) -> str:
    path = path.resolve()
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix()
    return ROOT_PAGES.get(name, f"source/{name}.md")


def _api_page() -> str:
    with_extras = {
        omora_gym: ["OmoraVecEnv", "OmoraDeviceVecEnv", "OmoraParallelEnv", "parallel_env"],
        omora_agents: ["GuidedVecEnv"],
    }
    lines = ["# Python API"]
    for package, more in with_extras.items():
        names = [name for name in package.__all__ if not (name.isupper() or name[0] == "_")]
        lines.append(f"## `{package.__name__}`")
        lines += [f"::: {package.__name__}.{name}" for name in sorted([*names, *more])]
    return "\n\n".join(lines)


def _commands_page() -> str:
    lines = ["# Command line", "Each of these is what `omora COMMAND --help` prints."]
    for name, command in typer.main.get_command(build_app()).commands.items():
        context = command.make_context(f"omora {name}", [], resilient_parsing=True)
        lines += [f"## `omora {name}`", f"```text\n{command.get_help(context)}\n```"]
    return "\n\n".join(lines)
