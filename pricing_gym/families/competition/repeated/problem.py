"""Sellers who set prices against each other for ever."""

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.rows import Layout
from pricing_gym.families.competition.kernel import LogitDemand
from pricing_gym.families.competition.problem import GameProblem
from pricing_gym.families.competition.repeated import kernel, values
from pricing_gym.families.competition.repeated.parameters import RepeatedGame
from pricing_gym.families.competition.repeated.solver import RepeatedGameSolver


class RepeatedPricing(GameProblem):
    """Set a price in every period, against rivals who answer the last prices.

    There is no stock and no noise. Seller i sells a share of the market in proportion to
    exp((quality − price) / scale), and buying nothing has the weight 1. The prices lie on one even
    grid, from a little below the one-period equilibrium to a little above a monopoly's price. The
    reference is the exact best response to the rivals, averaged over the starting states.

    ## Actions
    An index into the grid of prices, with 0 the lowest.

    ## Observations
    Each seller's last price, one's own first, as its place in the grid from 0 to 1. The time is
    never shown.

    ## Reward
    The price less the cost, times the share of the market.

    ## Starting state
    Last prices that are drawn uniformly from the grid.

    ## Episode end
    With `discounting="termination"`, each step ends the game with the chance 1 −
    `discount_factor`, so train with γ = 1. With `"agent"`, the game is only truncated, after
    `periods`: train with γ = `discount_factor`, and bootstrap. Scores are then discounted by it.

    ## Arguments
    - `sellers`: how many there are. The agent is seller 0.
    - `quality`, `cost`: each is a number, or a list with an entry for each seller.
    - `scale`: how little customers care about a difference in price, in money.
    - `discount_factor`, `discounting`, `periods`: see above.
    - `price_grid`, `grid_margin`: the number of prices, and how far the grid reaches beyond the
      lowest Nash price and the highest monopoly price, as a share of the span between them.
    - `rivals`: a baseline's name, a saved agent's folder or a policy; or a list, with one for each
      rival.
    - `actions`: only `"discrete"`.

    ## References
    Calvano, Calzolari, Denicolò and Pastorello (2020), Artificial intelligence, algorithmic
    pricing, and collusion. The defaults are their baseline.
    """

    defaults = {
        "sellers": 2,
        "quality": 2,
        "cost": 1,
        "scale": 0.25,
        "discount_factor": 0.95,
        "discounting": "termination",
        "periods": 1000,
        "price_grid": 15,
        "grid_margin": 0.1,
        "rivals": "punish_once",
        "actions": "discrete",
    }
    parameters_class = RepeatedGame
    solver_class = RepeatedGameSolver
    strategy_names = values.NAMES
    reset_kernel = staticmethod(kernel.reset)
    step_kernel = staticmethod(kernel.step)
    model: RepeatedGame
    market: RepeatedGame
    observer: kernel.LastPrices
    belief_observer: kernel.LastPrices

    def _lay_out(self) -> None:
        game = self.model
        self.observer = kernel.LastPrices(game, self.players)
        by_seller = ("last", "actions", "prices", "weights")
        self.state_layout = Layout(kernel.State, **dict.fromkeys(by_seller, game.sellers))
        height = None if self.has_rivals else self.players
        self.report_layout = Layout(kernel.Report, price=height, sales=height, rewards=height)
        self.agent_discount = 1.0 if game.ends_at_random else game.discount

    def kernel_settings(self) -> tuple[kernel.Market, kernel.Model]:
        game = self.model
        market = kernel.Market(
            LogitDemand(game.quality, game.scale), RepeatedGameSolver(self).rivals
        )
        ending = (1 - game.discount, 0) if game.ends_at_random else (0.0, game.periods)
        return market, kernel.Model(game.actions.menu, game.cost, *ending)

    def public_arguments(self) -> dict[str, object]:
        return super().public_arguments() | {"prices": self.actions.grid.tolist()}

    def stock(self, state: Array) -> Array:
        return np.zeros((state.shape[1], 0), dtype=int)

    def check_size(self) -> None:
        self.model.check_size()

    def strategy(self, name: str, seller: int) -> Array:
        return values.named_strategy(self.model, name, seller)

    def policy_shape(self) -> tuple[int, ...]:
        self.check_size()
        return (self.model.grid_size**self.model.sellers,)

    def observe(self, seller: int, states: Array) -> Array:
        return self.observer.observe(seller, self.model.price_vectors[:, states])

    def look_up(self, strategy: Array, state: Array) -> Array:
        last = self.state_layout.view(state).public.last
        return strategy[self.model.vector_index(last.astype(int))]

    def look_up_observed(self, strategy: Array, observations: Array) -> Array:
        return strategy[self.model.vector_index(self.observer.read(observations))]

    def revenues(self, strategies: list[Array]) -> Array:
        return values.values_of(self.model, strategies).mean(1)

    def best_response_value(self, seller: int, others: list[Array]) -> float:
        return float(values.best_response(self.model, seller, others).values.mean())

    def yardsticks(self) -> tuple[Array, float]:
        game = self.model
        nash, monopoly = map(game.profits_at, (game.nash_prices, game.monopoly_prices))
        return nash / (1 - game.discount), float(monopoly.sum() / (1 - game.discount))

    def caveats(self) -> list[str]:
        return [
            "A repeated game has many equilibria. The collusion index starts from the one in "
            "which every period has the one-period equilibrium's prices."
        ]

    def public_state(self, state: Array) -> Array:
        last = self.state_layout.view(state).public.last
        return self.actions.grid[last.T.astype(int)] / self.actions.high
