"""The package as installed from a wheel and from a git URL, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, code_blocks, not_source

SEASON = "FiniteHorizon-v0"
#: The development environment supplies the dependencies; this hides the optional ones.
HIDE_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "pandas", "distributed"]))
"""


def run(*command, **keywords):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=400, **keywords
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_ranks_without_torch(source, tmp_path):
    copy, site, pip = tmp_path / "copy", tmp_path / "site", [sys.executable, "-m", "pip"]
    shutil.copytree(
        ROOT,
        copy,
        symlinks=True,
        ignore=not_source,
    )
    if source == "wheel":
        for name in ("agents", "baselines"):  # As Git for Windows checks links out.
            (copy / "pricing_gym" / name).unlink()
            (copy / "pricing_gym" / name).write_text(f"../{name}")
        program = code_blocks(ROOT / "README.md")[0][1] + "print(baselines.__file__)"
        assert str(copy / "baselines") in run(sys.executable, "-c", program, cwd=copy).stdout
        run(sys.executable, "-m", "build", "--no-isolation", copy, check=True)
        requirement = next(copy.glob("dist/*.whl"))
    else:
        for command in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "Copy"],
        ):
            run("git", *command, cwd=copy, check=True)
        # As in the tutorial. After a name, pip 23 refuses an address without a host.
        requirement = f"pricing-gym-suite @ git+file://localhost{copy.as_posix()}"
    run(
        *pip,
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--target",
        site,
        requirement,
        check=True,
    )
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "pricing_gym",
    }
    assert all(
        (site / "pricing_gym" / name).exists()
        for name in ("py.typed", "agents/agent.py", "report/page.html", "report/page.css")
    )

    (site / "sitecustomize.py").write_text(HIDE_EXTRAS)
    installed = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(
        sys.executable,
        "-c",
        "import pricing_gym.baselines as module; print(module.__file__)",
        **installed,
    )
    assert where.stdout.startswith(str(site))
    if source == "wheel":
        shutil.copy(ROOT / "examples/restocking.py", tmp_path)
        with (tmp_path / "restocking.py").open("a") as module:
            module.write('pricing_gym.register("Tiny-v0", "AirlineNetwork-v0")')
    ids = ["restocking:Restocking-v0", "restocking:Tiny-v0"] if source == "wheel" else [SEASON]
    options = "--workers", 2, "--episodes", 50, "--json"
    rows = json.loads(
        run(site / "bin/pricing-gym", "leaderboard", *ids, *options, **installed).stdout
    )
    winners = [row["policy"] for row in rows["results"] if row["rank"] == 1]
    assert not rows["failures"] and winners[0] == ("reorder_point" if ids[1:] else "optimal")
    assert {row["env"] for row in rows["results"]} == {each.split(":")[-1] for each in ids}
    done = run(
        site / "bin/pricing-gym",
        "train",
        SEASON,
        "--algo",
        "ppo",
        "--out",
        "run",
        **installed,
    )
    assert done.returncode == 2 and '".[rl]"' in done.stderr
    # Any other file would outlive pip uninstall, and its folder would hide a later install.
    assert {path.suffix for path in site.glob("pricing_gym/**/*.*")} <= {
        ".py",
        ".pyc",
        ".pyi",
        ".typed",
        ".html",
        ".css",
        ".csv",
        ".md",
    }
