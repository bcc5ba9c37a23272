"""An episode so far, as text or as a picture."""

from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pricing_gym.core import Array, checks
from pricing_gym.core.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 8}
_SIZE: dict[str, Any] = {"figsize": (6.4, 4.8), "dpi": 100}


class Moment(NamedTuple):
    """The end of a step. `prices` were held during it, and are None if the action names none."""

    time: float
    stock: Array
    prices: Array | None = None
    reward: float = 0.0
    sales: Array = np.zeros(1)
    paid: Array = np.zeros(1)


class EpisodeRenderer:
    """Keeps one lane's history, and draws it."""

    def __init__(self, problem: Problem, mode: str) -> None:
        self.problem = problem
        self.mode = checks.choice("render_mode", mode, METADATA["render_modes"])
        self.history: list[Moment] = []
        self._figure: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_figure": None}

    def start(self, state: Array) -> None:
        self.history = [Moment(0.0, self.problem.stock(state)[0])]
        self._show()

    def record(self, state: Array, actions: Array, reward: float, info: dict[str, Any]) -> None:
        prices = self.problem.task_in(state).posted_prices(actions, info)
        sales, paid = (np.array(info.get(name, 0), ndmin=1) for name in ("sales", "price"))
        stock = self.problem.stock(state)[0]
        self.history.append(Moment(info["time"], stock, prices, reward, sales, paid))
        self._show()

    def render(self) -> str | Array | None:
        if not self.history:
            raise RuntimeError("call reset() before render()")
        if self.mode == "ansi":
            return self._text()
        if self.mode == "human":
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._figure = self._figure or FigureCanvasAgg(Figure(**_SIZE)).figure
        self._draw()
        self._figure.canvas.draw()
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._figure and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def _show(self) -> None:
        """In human mode, update a window or, without a display, print a line."""
        if self.mode != "human":
            return
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure(**_SIZE)
        if self._figure.canvas.required_interactive_framework is None:
            print(self._text())
        else:
            self._draw()
            pyplot.pause(1 / METADATA["render_fps"])

    def _text(self) -> str:
        now = self.history[-1]
        parts = [f"time {now.time:.4g}"]
        if names := self.problem.variable_names:
            values = [*now.stock, *(() if now.prices is None else now.prices)]
            parts += [
                f"{name} {value:.6g}" for name, value in zip(chain(*names), values, strict=False)
            ]
        else:
            parts += ["stock " + " ".join(map(str, now.stock))] * bool(len(now.stock))
            if now.prices is not None:
                parts.append("price " + " ".join(f"{price:.4g}" for price in now.prices))
        parts.append(f"revenue {sum(moment.reward for moment in self.history):.6g}")
        return " | ".join(parts)

    def _draw(self) -> None:
        if not self._figure.axes:
            self._figure.subplots(2, sharex=True)
        price_axes, stock_axes = self._figure.axes
        price_axes.clear()
        stock_axes.clear()
        draw_history(self.problem, price_axes, stock_axes, self.history)
        revenue = sum(moment.reward for moment in self.history)
        price_axes.set_title(f"{self.problem.id}: revenue {revenue:.6g}")
        stock_axes.set_xlabel("time")


def draw_history(problem: Problem, upper: "Axes", lower: "Axes", history: list[Moment]) -> None:
    """Draw an episode's actions in one panel, and its state in another."""
    if not problem.variable_names:
        _draw_prices(upper, history)
        _draw_stock(lower, history)
        return
    times = [moment.time for moment in history]
    state_names, action_names = problem.variable_names
    actions = [moment.prices for moment in history[1:2] + history[1:]]
    states = [moment.stock for moment in history]
    for axes, names, rows, where in (
        (upper, action_names, actions, "pre"),
        (lower, state_names, states, "post"),
    ):
        columns = np.array(rows, dtype=float).reshape(-1, len(names)).T
        for name, values in zip(
            names, np.where(np.isfinite(columns), columns, np.nan), strict=True
        ):
            axes.plot(
                times[: len(values)], values, drawstyle=f"steps-{where}", linewidth=1.3, label=name
            )
        if len(names) > 1:
            axes.legend(ncols=min(len(names), 4), fontsize=8, frameon=True, framealpha=0.7)
        else:
            axes.set_ylabel(names[0])


def _draw_prices(axes: "Axes", history: list[Moment]) -> None:
    """Posted prices as lines, and sales as dots."""
    steps = history[1:]
    if steps and steps[0].prices is not None:
        prices = np.array([moment.prices for moment in steps[:1] + steps])
        axes.step([moment.time for moment in history], prices, where="pre", linewidth=1.3)
    sold = [(moment.time, price) for moment in steps for price in moment.paid[moment.sales > 0]]
    axes.plot(*np.reshape(sold, (-1, 2)).T, "o", color="black", markersize=3.5, label="sale")
    axes.set_ylabel("price")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _draw_stock(axes: "Axes", history: list[Moment]) -> None:
    from matplotlib.ticker import MaxNLocator

    stock = np.array([moment.stock for moment in history])
    if not stock.size:  # A problem without stock shows its rewards instead.
        rewards = [moment.reward for moment in history[1:2] + history[1:]] or [0.0]
        axes.step([moment.time for moment in history], rewards, where="pre", linewidth=1.3)
        axes.set_ylabel("reward")
        return
    axes.step([moment.time for moment in history], stock, where="post", linewidth=1.3)
    axes.set_ylabel("stock")
    axes.set_ylim(0, 1.08 * max(stock.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
