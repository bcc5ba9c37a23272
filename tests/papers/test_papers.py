"""`reproduce`: its rule of agreement, its files, and the stored page."""

import csv

import numpy as np
import pytest
from support import ROOT, cli, cli_json, exact

from pricing_gym import bound, papers
from pricing_gym.papers import decay_balancing, fixed_prices, network, nonperishable, page
from pricing_gym.papers.exhibit import Cell, Exhibit, Line, Panel


def stored_cells(folder=ROOT / "docs"):
    with (folder / "papers.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("printed", "ours", "error", "verdict"),
    [
        ("0.5", 0.93, 0, "differs"),
        ("0.5", 0.54, 0, "agrees"),
        ("0.5", 0.56, 0, "differs"),
        ("0.5", 0.6, 0.03, "agrees"),
        ("0.00", 0.006, 0, "differs"),
        ("0.9564", 0.95654, 0, "agrees"),
        ("0.9564", 0.95656, 0, "differs"),
        ("7176e1", 71769, 0, "agrees"),
        ("7176e1", 71790, 0, "differs"),
        ("> 0", -0.01, 1, "differs"),
        ("≥ 0.8", 0.8, 0, "agrees"),
        ("", 1, 0, "not printed"),
    ],
)
def test_the_rule_of_agreement(printed, ours, error, verdict):
    assert Cell("", "", ours, printed, error).verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "compute",
    [
        decay_balancing.gains_by_uncertainty,
        nonperishable.stopping_beliefs,
        fixed_prices.price_paths,
        network.reduced_alp,
    ],
)
def test_the_stored_page_says_what_is_computed(compute, tmp_path):
    page.write([exhibit := compute()], tmp_path)
    stored = [row for row in stored_cells() if row["exhibit"] == exhibit.title]
    for then, now in zip(stored, stored_cells(tmp_path), strict=True):
        assert float(then.pop("ours")) == pytest.approx(float(now.pop("ours")), rel=1e-5)
        assert then == now
    assert f"{exhibit.title}\n\n**{exhibit.tally}**" in (ROOT / "docs/papers.md").read_text("utf-8")


def test_a_tally_counts_each_printed_figure_once_and_inequalities_apart():
    cells = [Cell("", "", 1, "1"), Cell("", "", 1, "2"), Cell("", "", 1, "> 0"), Cell("", "", 1)]
    exhibit = Exhibit("", "", "", [*cells, Cell("", "", 2, "2", is_repeat=True)])
    assert exhibit.tally == "1 of 2 printed numbers agree, and 1 of 1 printed inequalities hold."


def test_whole_tables_are_stored():
    cells = stored_cells()
    assert len({row["exhibit"] for row in cells}) == len(papers.EXHIBITS)
    printed = [row["exhibit"] for row in cells if row["printed"]]
    assert printed.count("Table 1: the constants") == 24
    assert printed.count("Table 1: heuristics without stopping") == 120 + 30  # A second reading.
    assert printed.count("Tables 2 and 3: fixed and dynamic prices") == 2 * 21 * 14


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["exponential", "linear"])
def test_one_solution_for_all_beliefs_is_each_beliefs_own(kind):
    market = kind, 10.5, 0.5, 3
    losses = nonperishable._losses_going_on(market, lambda *_: np.zeros((3, 5)))
    for (i, q), (j, units) in (((1, 0.2), (0, 1)), ((3, 0.6), (2, 10)), ((4, 0.8), (3, 50))):
        env = nonperishable._make("Nonperishable-v0", market, q, units, price_range=[0, 99])
        alone = [100 * (1 - exact(name, env) / bound(env)) for name in ("asymptotic", "myopic")]
        assert losses[:2, i, j] == pytest.approx(alone, abs=1e-3, rel=2e-3)


@pytest.mark.slow
def test_the_command_writes_its_files_and_runs_again_if_killed(tmp_path, monkeypatch):
    panel = Panel("", "x", "y", [Line("up", [0, 1], [0, 1])])
    exhibit = Exhibit("A", "B", "C", [Cell("D", "E", -0.5, "-0.54")], "line", [panel])
    monkeypatch.setattr(papers, "EXHIBITS", [lambda: exhibit] * 2)
    assert "0 of 1 printed numbers agree" in cli("reproduce", "--out", tmp_path).stdout
    assert stored_cells(tmp_path)[0]["printed"] == "-0.54"
    assert cli_json("reproduce")["results"][0]["verdict"] == "differs"
    assert "--overwrite" in cli("reproduce", "--out", tmp_path, code=2).stderr
    for name in ("figures/papers-line.png", "papers.csv"):
        (tmp_path / "papers.md").unlink()
        cli("reproduce", "--out", tmp_path)
        (tmp_path / "papers.md").unlink()
        (tmp_path / name).write_text("my own")
        assert "--overwrite" in cli("reproduce", "--out", tmp_path, code=2).stderr
        cli("reproduce", "--out", tmp_path, "--overwrite")
