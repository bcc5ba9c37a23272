"""An explanation as printed lines, and as JSON."""

import dataclasses
from typing import Any

from pricing_gym.explanation.losses import CostlyState, Explanation, Loss

AXIS_NAMES = {
    "stock": "stock",
    "time_left": "time left",
    "mean_rate": "believed arrival rate",
    "second_market": "chance of the second market",
    "rival_stock": "rivals' stock",
    "rival_price": "lowest last price of a rival",
    "task": "task",
}
#: Of each axis, and of the stores or products, only this many of the largest losses are printed.
_SHOWN = 3
_INVISIBLE = 0.0005


def points(loss: Loss) -> str:
    return f"{loss.points:z.3f} ± {loss.std_error:.3f}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if isinstance(value, int) or value >= 1000 else f"{value:.3g}"


def span(low: float, high: float) -> str:
    first = _number(0 if not isinstance(low, int) and 0 < low < high / 300 else low)
    return first if first == _number(high) else f"{first} to {_number(high)}"


def remainder_name(found: Explanation) -> str:
    if found.baseline:
        return "slack of the bound, and the rest"
    if not found.by_mistake:
        return "not divided by mistake"
    limits = " and its limits" if found.score.has_fewer_prices else ""
    return f"holding a price{limits}, as optimal must"


def cause_lines(found: Explanation) -> list[tuple[str, Loss, Loss | None]]:
    """Return each cause's name, its loss, and the best baseline's where V is only a bound."""
    other = found.baseline
    lines = [
        (name, loss, other.by_mistake[name] if other else None)
        for name, loss in found.by_mistake.items()
    ]
    if other or abs(found.remainder.points) > _INVISIBLE:
        lines.append((remainder_name(found), found.remainder, other.remainder if other else None))
    return lines


def largest_by_subject(found: Explanation) -> list[tuple[str, Loss]]:
    losses = [
        (f"{subject}, {mistake}", loss)
        for subject, by_mistake in found.by_subject.items()
        for mistake, loss in by_mistake.items()
        if loss.points > _INVISIBLE
    ]
    return sorted(losses, key=lambda pair: -pair[1].points)


def _state_line(state: CostlyState, is_network: bool) -> str:
    names = AXIS_NAMES | {"stock": "seats on its fullest leg" if is_network else "stock"}
    where = [state.subject] if state.subject else []
    where += [f"{names.get(name, name)} {span(*ends)}" for name, ends in state.ranges.items()]
    chosen, best = (
        a if isinstance(a, str) else f"{a:.4g}" for a in (state.action, state.best_action)
    )
    variable, is_amount, _ = state.mistake.partition(
        " too high" if "too high" in state.mistake else " too low"
    )
    actions = f"{variable + ' ' if is_amount else ''}{chosen}; best: {best}"
    return f"  {points(state.loss)}  {', '.join(where)}: {actions}"


def as_text(found: Explanation, name: str) -> str:
    lines = [f"{name} in {found.env}: {found.score}", ""]
    if found.baseline:
        lines += [
            "The reference is only a bound, so even the best policy has losses, and the best",
            "actions are only approximate. The best baseline stands beside each figure.",
            "",
        ]
    rows = [
        (
            "loss, in points of the reference",
            found.total,
            found.baseline.total if found.baseline else None,
        )
    ]
    rows += [(f"  {cause}", loss, other) for cause, loss, other in cause_lines(found)]
    width = max(len(row[0]) for row in rows)
    for label, loss, other in rows:
        beside = f"   ({found.baseline_name}: {points(other)})" if other else ""
        lines.append(f"{label:<{width}}  {points(loss):>16}{beside}")
    largest = []
    for axis, groups in found.by_axis.items():
        top = sorted(groups, key=lambda group: -group.loss.points)[:_SHOWN]
        parts = [
            f"{span(g.low, g.high)}: {points(g.loss)}" for g in top if g.loss.points > _INVISIBLE
        ]
        if parts:
            largest.append(f"  at {AXIS_NAMES.get(axis, axis)} {'; at '.join(parts)}")
    largest += [
        f"  {label}: {points(loss)}" for label, loss in largest_by_subject(found)[: _SHOWN + 1]
    ]
    if largest:
        lines += ["", "The largest losses", *largest]
    costly = [state for state in found.costliest_states if state.loss.points > _INVISIBLE]
    if costly:
        is_network = "wrongly accepted" in found.by_mistake
        lines += ["", "The costliest states", *(_state_line(each, is_network) for each in costly)]
    return "\n".join(lines)


def as_json(found: Explanation, name: str) -> dict[str, Any]:
    fields = dataclasses.asdict(dataclasses.replace(found, baseline=None))
    score = {key: value for key, value in fields["score"].items() if key != "by_task"}
    baseline = found.baseline and as_json(found.baseline, str(fields["baseline_name"]))
    del fields["baseline_name"]
    about = {"policy": name, "is_exact": found.baseline is None, "baseline": baseline}
    return fields | about | {"score": score | {"fraction": found.score.fraction}}
