"""Every example that a user may copy runs as written."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from gridlane._cli.app import COMMANDS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::gridlane.InputWarning")


def run_commands(text, cli):
    commands = re.findall(r"^\s*(?:\$ )?gridlane (.+)", text.replace("\\\n", " "), re.MULTILINE)
    for command in commands:
        run = cli(*shlex.split(command, comments=True))
        assert run.status == 0, f"gridlane {command}\n{run.err}"
    return len(commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, cli):
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            typed = re.findall(r"^\$ .*", code.replace("\\\n", " "), re.MULTILINE)
            assert run_commands("\n".join(typed), cli) == len(typed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_example_in_each_help_runs(command, cli):
    example = re.split("Examples?:", cli(command, "--help").out)[1].split("\n\n")[0]
    assert run_commands(example, cli) > 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda file: file.name)
def test_each_example_script_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
