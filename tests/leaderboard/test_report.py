import csv
import shutil

import gymnasium as gym
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import ROOT, cli

from pricing_gym import baselines, evaluate
from pricing_gym.envs.settings import Setting
from pricing_gym.envs.suites import SUITES, entries
from pricing_gym.leaderboard.overall import chance_to_beat, overall
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report.writing import write_report
from pricing_gym.results.files import CurvePoint, Training
from pricing_gym.results.measuring import measure

SEASON = "FiniteHorizon-v0"
ODD_NAMES = ["<script>", "a|b", "=1+1", r"$\frac{$ _x"]


def result(name, baseline="fixed_price", seed=0, training=None, keywords=None, **arguments):
    env = gym.make(SEASON, **arguments)
    about = {"kind": "learner" if training else "baseline", "uses_model": not training}
    about |= {"training": training, "member": str(training.seed)} if training else {}
    policy = baselines.make(baseline, env, **keywords or {})
    return measure(policy, env, Setting(SEASON, arguments), name, 500, seed, **about)


def trained(name, seed, price):
    curve = [
        CurvePoint(steps=steps, seconds=1, mean=mean, std_error=0)
        for steps, mean in ((0, 3), (1000, 6))
    ]
    return result(
        name,
        training=Training(algorithm="ppo", seed=seed, steps=1000, seconds=1, curve=curve),
        keywords={"price": price},
    )


def test_ties_are_paired_and_gaps_run_from_the_naive_policy():
    results = [result("fixed_price"), result("twin"), result("optimal", "optimal")]
    low, lower = result("low", keywords={"price": 1.1}), result("lower", keywords={"price": 1.099})
    assert low.mean - lower.mean < low.std_error * 1.96 * 2**0.5
    (table,) = rank([*results, low, lower])
    assert [(row.name, row.rank, row.tied_with) for row in table.rows] == [
        ("optimal", 1, []),
        ("fixed_price", 2, ["twin"]),
        ("twin", 2, ["fixed_price"]),
        ("low", 4, []),
        ("lower", 5, []),
    ]
    assert [row.gap_closed for row in table.rows[:2]] == pytest.approx([1, 0], abs=0.01)


def test_settings_are_kept_apart_and_missing_ones_are_not_averaged():
    tables = rank(
        [result("both"), result("both", inventory=3), result("one", "optimal", actions="discrete")]
    )
    assert [(table.title, len(table.rows)) for table in tables] == [
        (SEASON, 2),
        (f"{SEASON} (inventory=3)", 1),
    ]
    assert [(each.name, each.rank, each.mean is None) for each in overall(tables)] == [
        ("(best heuristic)", 1, False),
        ("both", 2, False),
        ("one", None, True),
    ]


def test_repeated_results_count_once_and_new_seeds_pool():
    first, second = result("a"), result("a", seed=1)
    (row,) = rank([first, first, second])[0].rows
    assert row.mean == pytest.approx((first.mean + second.mean) / 2)
    assert row.std_error == pytest.approx(first.std_error / 2**0.5, rel=0.25)


def test_intervals_over_three_training_seeds_cover():
    template, generator, covered = trained("agent", 0, 1.4), np.random.default_rng(0), []
    for _ in range(400):
        runs = [
            template.model_copy(update={"mean": generator.normal(5, 0.2), "member": str(seed)})
            for seed in range(3)
        ]
        low, high = rank(runs)[0].rows[0].interval
        covered.append(low < 5 < high)
    assert 0.915 < np.mean(covered) < 0.985


def seeds_of(template, means, name="agent"):
    changes = [{"mean": m, "member": str(i), "policy": name} for i, m in enumerate(means)]
    return [template.model_copy(update=change) for change in changes]


def test_the_overall_interval_covers():
    first, generator, covered = trained("agent", 0, 1.4), np.random.default_rng(0), []
    second = first.model_copy(update={"arguments": first.arguments | {"horizon": 9}})
    for _ in range(400):
        runs = seeds_of(first, generator.normal(5, 0.3, 3))
        low, high = overall(rank(runs + seeds_of(second, generator.normal(6, 0.2, 4))))[0].interval
        covered.append(low < 5.5 / first.reference < high)
    assert 0.915 < np.mean(covered) < 0.985


def test_chances_and_profiles_count_seeds():
    first = trained("agent", 0, 1.4)
    second = first.model_copy(update={"arguments": first.arguments | {"horizon": 9}})
    results = seeds_of(first, [1, 3, 5, 6], "a") + seeds_of(first, [2, 3], "b")
    a, b = overall(rank(results + seeds_of(second, [4], "a") + seeds_of(second, [4.5], "b")))
    assert [chance_to_beat(a, b), chance_to_beat(b, a)] == pytest.approx([5.5 / 16, 10.5 / 16])
    shares, reached = a.profile()
    assert shares * first.reference == pytest.approx([1, 3, 4, 5, 6])
    assert reached == pytest.approx([1, 7 / 8, 6 / 8, 2 / 8, 1 / 8])


def test_the_official_ranking_has_the_best_heuristic():
    tables = [table for table in rank(read_results([ROOT / "results"])) if table.suite == "classic"]
    standings = {each.name: each for each in overall(tables) if each.rank}
    assert list(standings) == ["(best heuristic)", "actor_critic", "ppo", "(naive)", "random"]
    assert [row.name for row in standings["(best heuristic)"].rows[5:7]] == [
        "revenue_approximation",
        "refit",
    ]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    results = [result("fixed_price"), result("fixed_price", inventory=3)]
    results += [trained(name, seed, 1.2 + 0.1 * seed) for name in ODD_NAMES for seed in range(2)]
    for number, each in enumerate(results):
        each.write(folder / f"in-{number % 2}/{number}.json")
    cli("report", folder / "in-0", folder / "in-1", "--out", folder / "out")
    return folder / "out"


@pytest.mark.slow
def test_names_stay_text_in_markdown_and_csv(report):
    markdown = (report / "leaderboard.md").read_text()
    assert "<script>" not in markdown and "&lt;script&gt;" in markdown and r"a\|b" in markdown
    with (report / "leaderboard.csv").open() as file:
        assert {row["policy"] for row in csv.DictReader(file)} >= {"<script>", "a|b", "'=1+1"}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_in_a_browser(report, width):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(
            viewport={"width": width, "height": 800}
        )
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((report / "index.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.locator("script").count() == 0
        assert set(page.locator("td a").all_text_contents()) >= set(ODD_NAMES)
        drawn = "image => (image.loading = 'eager', image.decode().then(() => image.naturalWidth))"
        widths = page.evaluate(f"Promise.all([...document.images].map({drawn}))")
        assert len(widths) == 5 and all(widths)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
def test_a_report_replaces_only_a_report(report, tmp_path):
    write_report([report.parent / "in-0"], tmp_path)
    write_report([report.parent / "in-0"], tmp_path)
    (tmp_path / "index.html").write_text("my home page")
    with pytest.raises(ValueError, match="--overwrite"):
        write_report([report.parent / "in-0"], tmp_path)
    assert (tmp_path / "index.html").read_text() == "my home page"
    (tmp_path / "index.html").unlink()
    (tmp_path / "figures/overall-profiles.pdf").write_text("my figure")
    with pytest.raises(ValueError, match="overall-profiles"):
        write_report([report.parent / "in-0"], tmp_path)


@pytest.mark.slow
def test_the_official_results_open_and_still_hold():
    from pricing_gym.agents import load

    results = read_results([ROOT / "results"])
    tasks = {(suite, task.name) for suite in SUITES for task in entries(suite)}
    assert {(table.suite, table.name) for table in rank(results) if table.suite} == tasks
    kept = [path for suite in SUITES for path in ROOT.glob(f"results/{suite}/**/*.*")]
    kept = [path for path in kept if path.match("result*.json") or "seed-0" in path.parts]
    assert sum(path.stat().st_size for path in kept) < 10e6
    # By task, so that each is solved once.
    runs = sorted(ROOT.glob("results/*/*/*/seed-0"), key=lambda run: run.parent.name)
    runs = [run for run in runs if run.parent.name not in ("large-hub", "choice-hub")]  # Slow.
    assert runs
    for run in runs:
        (stored,) = read_results([run / "result.json"])
        if stored.by_task:  # Its blocks hold all tasks, so they are no run of episodes.
            continue
        agent, env = load(run), gym.make(stored.env, **stored.arguments)
        again = evaluate(agent, env, 200, stored.seed)
        if again.mean != pytest.approx(np.mean(stored.block_means[:10]), rel=1e-3):
            # A poor policy's control variate has a weight that is fitted on all the episodes.
            again = evaluate(agent, env, stored.episodes, stored.seed)
            assert again.mean == pytest.approx(stored.mean, rel=1e-3), run


@pytest.mark.parametrize("name", ["tables/headline.tex", "leaderboard.md", "seeds.csv"])
def test_a_file_that_was_edited_by_hand_is_not_replaced(name, tmp_path):
    stored, out = ROOT / "tests/releases/0.3.0/results", tmp_path / "report"
    cli("report", stored, "--out", out, "--policy", "optimal")
    cli("report", stored, "--out", out)  # Its own files are renewed.
    edited = (out / name).read_text() + "% my caption\n"
    (out / name).write_text(edited)
    assert "was edited" in cli("report", stored, "--out", out, code=2).stderr
    assert (out / name).read_text() == edited
    cli("report", stored, "--out", out, "--overwrite")
    assert "my caption" not in (out / name).read_text()
