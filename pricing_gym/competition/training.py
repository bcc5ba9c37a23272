"""Trains actor-critics against each other, with both measures on the learning curve."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pricing_gym.agents.algorithms import MAX_STEPS, agent_class, recipe_for
from pricing_gym.agents.reservations import folder_lock
from pricing_gym.agents.runs import ADVICE, TRAINING_RECORD, run_files
from pricing_gym.agents.tabulation import seller_view
from pricing_gym.competition.assessment import assess_seats
from pricing_gym.competition.batched import BatchedGames, SellerLanes
from pricing_gym.competition.games import game_of, make_game
from pricing_gym.competition.seats import seat_all
from pricing_gym.competition.stored import Checkpoint, TrainingRecord
from pricing_gym.core import checks
from pricing_gym.core.extras import require_extra
from pricing_gym.core.files import PathLike, write_together
from pricing_gym.core.progress import Progress
from pricing_gym.envs.settings import Setting
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.market.streams import TRAINING, derive_seed

PLAYS = ("self", "independent")
DEFAULT_STEPS = 2_000_000
_ALGORITHM = "actor_critic"
_CURVE_POINTS = 10
#: Where the policies cannot be tabulated.
_EPISODES = 2000


@dataclass(frozen=True)
class GameTraining:
    """One seed's training, as a job. Its folder gets all its files at once, when it has ended."""

    id: str
    arguments: dict[str, Any]
    play: str
    steps: int
    seed: int
    folder: Path
    overwrite: bool = False
    runs_foreign_code = False

    @classmethod
    def plan(
        cls, game: GameProblem, play: str, steps: Any, seed: int, out: Path, overwrite: bool
    ) -> "GameTraining":
        require_extra("rl", "training")
        game.check_size()
        play = checks.choice("play", play, PLAYS)
        steps = checks.integer("steps", DEFAULT_STEPS if steps is None else steps, 1, MAX_STEPS)
        job = cls(game.id, game.arguments, play, steps, checks.seed("seed", seed), out, overwrite)
        job.stored()  # Refuses a folder that holds anything else.
        return job

    @property
    def label(self) -> str:
        return f"{self.id} {_ALGORITHM}, {self.play} play, seed {self.seed}"

    def _earlier_files(self) -> list[Path]:
        folders = [self.folder, *self.folder.glob("seller-*")]
        return [
            *self.folder.glob(TRAINING_RECORD),
            *(f for each in folders for f in run_files(each)),
        ]

    def stored(self) -> TrainingRecord | None:
        if self.folder.is_file():
            raise FileExistsError(f"{self.folder} is a file, and a run needs a folder")
        if self.overwrite or not self._earlier_files():
            return None
        if (path := self.folder / TRAINING_RECORD).exists():
            record = TrainingRecord.read(path)
            earlier = record.env, record.arguments, record.play, record.steps, record.seed
            if earlier == (self.id, self.arguments, self.play, self.steps, self.seed):
                return record
        raise FileExistsError(f"{self.folder} already holds another run; {ADVICE}")

    def _new_agent(self, game: GameProblem, seller: int) -> Any:
        setting = Setting(self.id, seller_view(game, seller).arguments)
        recipe = recipe_for(_ALGORITHM, setting, self.steps)
        # A price that is held says little about a game whose other sellers learn.
        recipe = replace(recipe, play=self.play, search_share=0.0)
        seed = self.seed if seller == 0 else derive_seed(self.seed, TRAINING) + seller
        return agent_class(_ALGORITHM).build(setting, _ALGORITHM, recipe, seed)

    def _learn(self, game: GameProblem, learners: list[Any]) -> list[Checkpoint]:
        from pricing_gym.agents.actor_critic.team import learn_together

        policies = learners * (game.players // len(learners))
        curve: list[Checkpoint] = []

        def assess() -> None:
            # In self-play, one seller's agent plays the others too, which may differ from it.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the agent was trained with another")
                outcome = assess_seats(seat_all(policies, game), game, _EPISODES, self.seed)
            curve.append(Checkpoint(steps=learners[0].steps, outcome=outcome))

        def on_progress() -> None:
            steps = learners[0].steps
            progress.update(steps)
            if len(curve) < _CURVE_POINTS and steps >= len(curve) * self.steps / _CURVE_POINTS:
                assess()

        def make_envs(games: int) -> SellerLanes:
            return SellerLanes(BatchedGames(self.id, games, **self.arguments))

        with Progress(f"training {_ALGORITHM}", self.steps) as progress:
            assess()
            learn_together(learners, make_envs, game.players, self.steps, on_progress)
        assess()
        return curve

    def train(self) -> tuple[list[Any], TrainingRecord]:
        """Train and save the agents. Returns one for each seller, and the record."""
        from pricing_gym.plots.competition import training_picture

        game = make_game(self.id, self.arguments)
        is_shared = self.play == "self"
        with folder_lock(self.folder):
            learners = [self._new_agent(game, i) for i in range(1 if is_shared else game.players)]
            curve = self._learn(game, learners)
            about: dict[str, Any] = {"play": self.play, "steps": self.steps, "seed": self.seed}
            record = TrainingRecord(env=self.id, arguments=self.arguments, curve=curve, **about)
            points = [(p.steps, p.outcome.collusion_index, p.outcome.exploitability) for p in curve]
            contents: dict[Path, str | bytes] = {
                self.folder / "curve.png": training_picture(points)
            }
            for seller, agent in enumerate(learners):
                contents |= agent.files(self.folder / ("" if is_shared else f"seller-{seller}"))
            contents[self.folder / TRAINING_RECORD] = record.as_text()
            write_together(contents, removing=self._earlier_files())
        return learners * (game.players // len(learners)), record

    def run(self) -> TrainingRecord:
        return self.train()[1]

    def store(self, result: TrainingRecord) -> None:
        """A run writes its own folder."""


def train(
    env: Any,
    play: str,
    out: PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> list[Any]:
    """Train `actor_critic` agents against each other.

    The folder gets the agents, and `competition.json` and `curve.png`, which have the collusion
    index and the exploitability at eleven points of the training.

    Args:
        env: The game, as for `assess`.
        play: `"self"`, for one network that plays every seller, or `"independent"`, for a network
            for each seller that learns from that seller's rewards alone.
        out: The run's folder. Independent agents are saved in `seller-0`, `seller-1` and so on.
        steps: The periods to play, over all games. By default, two million.
        seed: The same one trains the same agents.
        overwrite: Whether to replace a run that is in `out`, once the new one is whole.

    Returns:
        An agent for each seller.

    Examples:
        >>> sellers = competition.train("CompetingSeason-v0", "independent", "pair", steps=9000)
        >>> competition.assess(sellers, "CompetingSeason-v0").is_exact
        True
    """
    job = GameTraining.plan(game_of(env), play, steps, seed, Path(out), overwrite)
    if job.stored():
        raise FileExistsError(f"{out} already holds this run; to train it again, {ADVICE}")
    return job.train()[0]
