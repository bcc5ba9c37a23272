"""The examples, and the code in the README and the manual, as a reader would run them."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, SAMPLE

from pricing_gym import papers

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_examples(tmp_path):
    assert "Decay balancing earns" in python(ROOT / "examples/quick_start.py", cwd=tmp_path)
    assert re.search(
        r"^ppo +\d+\.\d+%", python(ROOT / "examples/train_ppo.py", "--steps", 1, cwd=tmp_path), re.M
    )
    python(ROOT / "examples/simulate_sales.py", cwd=tmp_path)
    assert (tmp_path / SAMPLE.name).read_text() == SAMPLE.read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_lead_somewhere(page, tmp_path):
    """Blocks marked `sh` and `python` run, in order. `console` ones install, or take minutes."""
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S):
        command = [
            sys.executable if language == "python" else "sh",
            "-c" if language == "python" else "-ec",
            code,
        ]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_generated_pages_are_current():
    for path, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]().items():
        assert path.read_text() == text, f"run make docs to renew {path.name}"


@pytest.mark.parametrize(
    "exhibit",
    [
        papers.learning.worst_case,
        papers.learning.with_stopping,
        papers.deadline.fixed_and_dynamic,
        papers.network.reduced_alp,
    ],
)
def test_the_papers_page_says_what_is_computed(exhibit, tmp_path):
    papers.write([exhibit()], tmp_path)
    rows = [
        line for line in (tmp_path / "papers.md").read_text().splitlines() if line.startswith("|")
    ]
    assert len(rows) > 2 and set(rows) <= set((ROOT / "docs/papers.md").read_text().splitlines())
