"""Draw each environment's picture, and the tutorial's by running its lessons."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from pricing_gym.envs.registry import PROBLEMS
from pricing_gym.envs.settings import Setting
from pricing_gym.jobs.planning import policy_to_show
from pricing_gym.plots.episode import show

DOCS = Path(__file__).resolve().parent
FIGURES = DOCS / "figures"
TUTORIAL_PICTURES = {
    "episode.png": "episode.png",
    "agent.png": "tutorial-agent.png",
    "loss.png": "tutorial-loss.png",
    "report/figures/DecayBalancing-v0-intervals.svg": "tutorial-intervals.svg",
}


def draw_environments() -> None:
    for env_id in PROBLEMS:
        job = policy_to_show(Setting(env_id), None)
        env = job.setting.changed(render_mode="ansi").make()
        path = FIGURES / f"env-{env_id}.png"
        show(env, job.entrant.build(env), job.entrant.name, path)
        Image.open(path).convert("RGB").quantize(64).save(path)  # A third of the size.


def draw_tutorial() -> None:
    programs = str(Path(sys.executable).parent)
    with tempfile.TemporaryDirectory() as folder:
        for lesson in sorted(DOCS.glob("tutorial/*.md")):
            for commands in re.findall(r"^```sh\n(.*?)^```", lesson.read_text(), re.M | re.S):
                if "report" in commands:  # The lesson's own row is recorded from Python.
                    (code,) = re.findall(r"^```python\n(.*?)^```", lesson.read_text(), re.M | re.S)
                    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
                subprocess.run(f"{programs}/{commands}", shell=True, cwd=folder, check=True)
        for name, target in TUTORIAL_PICTURES.items():
            shutil.copy(Path(folder, name), FIGURES / target)


if __name__ == "__main__":
    draw_environments()
    draw_tutorial()
