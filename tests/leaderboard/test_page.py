"""The report's page, in a real browser."""

import shlex
import shutil

import gymnasium as gym
import pytest
from playwright.sync_api import sync_playwright
from support import ROOT, cli, cli_json

import pricing_gym
from pricing_gym.leaderboard.ranking import rank
from pricing_gym.leaderboard.reading import read_results
from pricing_gym.report import methods

pytestmark = pytest.mark.slow
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
LONG_NAME = "a_method_with_a_very_long_name_and_no_place_to_break_it_at_all"
#: For each view: the scores that are cut off or covered, and whether the page scrolls sideways.
HIDDEN_SCORES = """() => [...document.querySelectorAll(".view")].flatMap(view => {
    location.hash = view.id;
    const cells = [...view.querySelectorAll(".score b, .score small, .claim span, td a")];
    const outside = cells.filter(cell => {
        const box = cell.getBoundingClientRect();
        return !box.width || box.left < 0 || box.right > innerWidth;
    });
    const shown = [...document.querySelectorAll(".view")].filter(each => each.offsetHeight);
    const isWrong = document.documentElement.scrollWidth > innerWidth || shown.length != 1;
    return outside.length || isWrong ? [view.id] : [];
})"""


@pytest.fixture(scope="module")
def official_page(tmp_path_factory):
    folder, task = tmp_path_factory.mktemp("page"), pricing_gym.suite("challenge")[2]
    policy = pricing_gym.batched(lambda seen: -0.5 + 0 * seen[:, 0])
    pricing_gym.record(policy, gym.make(task.test), name=LONG_NAME, out=folder / "mine", steps=9)
    cli("report", ROOT / "results", folder / "mine", "--out", folder / "report")
    return (folder / "report/index.html").as_uri()


@needs_chromium
def test_a_visitor_sees_every_score_and_finds_every_detail(official_page):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for width in (1280, 390):
            page = browser.new_page(viewport={"width": width, "height": 800})
            page.goto(official_page)
            first = page.locator("table:visible").first
            assert first.bounding_box()["y"] < 400
            assert all(name in first.inner_text() for name in ("ppo-100k", "(best heuristic)"))
            page.locator("a:visible", has_text="two-markets").click()
            shown = page.locator(".view:visible").inner_text()
            assert LONG_NAME in shown and "1 of 5 seeds" in shown and "TwoMarkets-v0" in shown
            page.locator("a:visible", has_text="ppo-10M").click()
            assert "--algo ppo --steps 10000000" in page.locator(".view:visible").inner_text()
            page.locator("a:visible", has_text="Protocol").click()
            assert "make_train" in page.locator(".view:visible").inner_text()
            assert page.evaluate(HIDDEN_SCORES) == []
        targets = page.evaluate("[...document.links].map(link => link.hash.slice(1))")
        views = page.evaluate("[...document.querySelectorAll('.view')].map(view => view.id)")
        assert sorted(set(targets)) == sorted(views)


def test_every_official_row_is_ranked_described_and_has_a_command():
    for table in rank(read_results([ROOT / "results"])):
        for row in table.rows:
            assert row.rank and methods.description(row) and methods.command(table, row), row.name


def test_a_rows_command_makes_it_again(tmp_path):
    options = "--set", "inventory=3", "--algo", "dqn", "--steps", 500, "--seed", 2, "--seeds", 2
    cli("train", "FiniteHorizon-v0", *options, "--out", "mine", cwd=tmp_path)
    cli("leaderboard", "FiniteHorizon-v0", *options[:2], "--seed", 5, "--out", "b", cwd=tmp_path)
    (table,) = rank(read_results([tmp_path]))
    for row in (row for row in table.rows if row.name in ("mine", "random")):
        again = cli_json(*shlex.split(methods.command(table, row))[1:], cwd=tmp_path)["results"]
        assert [each["mean"] for each in again if each["policy"] == row.name] == [row.mean]
