"""The examples, and the code in the README and the manual, as a reader would run them."""

import contextlib
import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest
from support import ROOT, SAMPLE, as_a_new_program, cli, code_blocks

import pricing_gym
from pricing_gym import agents, baselines, competition, mdp

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pricing_gym, mdp, baselines, agents, competition)
    for name in module.__all__
}
GENERATOR = runpy.run_path(str(ROOT / "docs/generate.py"))


@pytest.fixture
def readers_folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with as_a_new_program(tmp_path):
        yield tmp_path


@pytest.mark.slow
def test_examples(readers_folder, capsys, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(f"examples/{name}", run_name="__main__")
        return capsys.readouterr().out

    assert "Decay balancing earns" in run("quick_start.py")
    assert re.search(r"^ppo +\d+\.\d+%", run("train_ppo.py", "--steps", "1"), re.M)
    assert "Recorded 2" in run("single_file_ppo.py", "--steps", "1", "--seeds", "2")
    assert re.search(r"acceptance: 9\d\.", run("resolving_heuristic.py"))
    assert "off V*" in run("critic_against_optimum.py", "--steps", "1")
    assert "profit gain" in run("collusion.py", "--runs", "2")
    run("simulate_sales.py")
    assert (readers_folder / SAMPLE.name).read_text() == SAMPLE.read_text()


def run_commands(lines):
    with contextlib.ExitStack() as stack:
        for line in lines.splitlines():
            program, *arguments = shlex.split(line)
            if program == "cd":
                stack.enter_context(contextlib.chdir(*arguments))
            elif program == "pricing-gym":
                cli(*arguments)
            else:
                subprocess.run(line, shell=True, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_lead_somewhere(page, readers_folder):
    """Blocks marked `sh` and `python` run, in order. `console` ones install, or take minutes."""
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    for language, code in code_blocks(page):
        if language == "sh":
            run_commands(code)
        else:
            with as_a_new_program():
                exec(code, {"__name__": "__main__"})


@pytest.mark.slow
def test_the_tutorial_runs_from_an_empty_folder(tmp_path):
    with as_a_new_program(tmp_path):
        for lesson in sorted(ROOT.glob("docs/tutorial/*.md")):
            names = {"__name__": "__main__"}
            for language, code in code_blocks(lesson):
                run_commands(code) if language == "sh" else exec(code, names)
    table = (tmp_path / "report/tables/DecayBalancing-v0.tex").read_text()
    assert all(name in table for name in ("my rule", "short", "long", "optimal"))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_api_reference_is_whole_and_its_examples_hold(name, readers_folder):
    public, names = PUBLIC[name], {}
    is_protocol = getattr(public, "_is_protocol", False)
    for parameter in [] if is_protocol else inspect.signature(public).parameters:
        assert parameter[0] == "_" or re.search(rf"^ +\**{parameter}: ", public.__doc__, re.M)
    exec(code_blocks(ROOT / "docs/api.md")[0][1], names)
    examples = doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, None)
    failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
    assert not failed and (tried or "Attributes:" in public.__doc__)


def test_generated_pages_are_current():
    for path, text in GENERATOR["pages"]().items():
        assert path.read_text() == text, f"run make docs to renew {path.name}"
