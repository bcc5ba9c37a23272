"""What the page says of a method: what it is, and the command that makes its row again."""

import json
import shlex

from pricing_gym.leaderboard.ranking import Table
from pricing_gym.leaderboard.rows import Row

ALGORITHMS = {
    "event_model": "Learns which event each step brings, with its chance, reward and next state, "
    "and plans in that model.",
    "actor_critic": "This package's own small actor-critic, with running sums as its memory.",
    "ppo": "Proximal policy optimisation, from Stable-Baselines3.",
    "recurrent_ppo": "Proximal policy optimisation with an LSTM, from sb3-contrib.",
    "sac": "Soft actor-critic, from Stable-Baselines3.",
    "dqn": "A deep Q-network, from Stable-Baselines3.",
    "value": "A network learns the value of each state from the problem's equations, and the "
    "agent acts on those values.",
}
BASELINES = {
    "optimal": "The optimal policy of the model that the seller is told, by dynamic programming.",
    "random": "Takes actions at random.",
    "fixed_price": "Holds the best single action throughout.",
    "myopic": "Takes the best action for a simplified future: for this step alone or, in a store, "
    "for a market of the believed mean size.",
    "decay_balancing": "Farias and Van Roy's rule, which balances the profit per customer against "
    "the decay of an approximate value.",
    "greedy": "Prices as if it were about to be told the market, and so values no learning.",
    "asymptotic": "Araman and Caldentey's name for the greedy price.",
    "certainty_equivalent": "Acts as if the market were known to be of the believed mean size.",
    "no_learning": "Acts as if the first belief were right, and never updates it.",
    "thompson": "Draws a market from the belief at each step, and prices for that one.",
    "two_price": "Holds one price until the first sale, and then the best constant price.",
    "lower_bound": "Prices and stops by Araman and Caldentey's linear lower bound on the value.",
    "upper_bound": "Prices and stops by Araman and Caldentey's linear upper bound on the value.",
    "hybrid": "Prices and stops by a blend of Araman and Caldentey's two bounds on the value.",
    "fluid_price": "Holds the price that would sell the stock evenly over the season.",
    "run_out_rate": "Posts the price that would sell what is left evenly in the time that is left.",
    "revenue_approximation": "Prices by a blend of a lower and an upper bound on the value.",
    "calendar": "The best markdowns that are fixed before the season.",
    "weeks_of_cover": "Marks down whenever the last period's pace of sales would leave stock.",
    "nonparametric": "Besbes and Zeevi's first algorithm: tests many prices, then holds one.",
    "parametric": "Besbes and Zeevi's second algorithm: tests prices, fits a curve, and holds one.",
    "multistage": "Besbes and Zeevi's third algorithm: fits again after ever longer phases.",
    "refit": "Fits the demand curve and solves again in every period.",
    "accept_all": "Sells to every request while there are seats.",
    "dlp": "Bid prices from the linear program with demand at its mean.",
    "affine_alp": "Bid prices from a linear program for a value that is linear in the seats.",
    "concave_alp": "Bid prices that fall with a leg's seats, by Lagrangian relaxation.",
    "pairwise": "Corrects concave_alp's values by the exact problem of each pair of legs.",
    "sampled_alp": "Farias's linear program for a concave value, on sampled states.",
    "sampled_reduced_alp": "Farias's reduced form of that linear program, on sampled states.",
    "offer_all": "Offers every product while there are seats.",
    "cdlp": "Offers sets of products as the choice-based deterministic linear program plans.",
    "decomposition": "Solves each leg alone, and offers the best set for those seat values.",
    "best_response": "The optimal policy against these rivals.",
    "equilibrium": "Plays its part in the game's equilibrium.",
    "cartel": "Plays its part in the plan that earns most for all sellers together.",
    "ignore_rivals": "Posts the optimal price of a seller who is alone.",
    "match": "Copies the rivals' lowest last price.",
    "undercut": "Posts one step under the rivals' lowest last price.",
    "nash": "Always posts the price of the one-period equilibrium.",
    "monopoly": "Always posts the cartel's price.",
    "grim": "Posts the cartel's price until anyone deviates, and then the equilibrium's for ever.",
    "punish_once": "Posts the cartel's price, and the equilibrium's once after a deviation.",
    "ignore_features": "The best price by stock and period, on average over customers.",
    "base_stock": "The best pair of one price and one level to order up to.",
    "same_price": "The optimum with one price for all products.",
    "high_low": "The best two prices, with the lower one at regular intervals.",
    "no_overbooking": "The optimum that never sells more tickets than there are seats.",
    "virtual_capacity": "The optimum for as many sure seats as would fill the flight on average.",
}
#: The official rows from logs that are not agents.
FROM_LOGS = {
    "logging_policy": "The policy that made the logs. It claims its log's average return.",
    "estimate_then_optimise": "Knows the problem's form, fits its numbers to the log by maximum "
    "likelihood from a distant start, and plays the fit's optimal policy.",
}
#: A longer value makes no command that anyone would read.
_LONGEST_VALUE = 200


def description(row: Row) -> str:
    first = row.first
    if first.training and first.training.algorithm:
        return ALGORITHMS.get(first.training.algorithm, "")
    if first.from_logs and first.policy in FROM_LOGS:
        return FROM_LOGS[first.policy]
    if first.is_baseline:
        is_ours = first.revision is not None or not first.registered
        return BASELINES.get(first.policy, "") if is_ours else "It was registered with its problem."
    return "Its authors scored it with pricing_gym.record, or as a --policy."


def _target(table: Table) -> list[str] | None:
    """Return the words that name a table's problem in a command, if a few can."""
    first = table.first
    if table.task and table.name != first.env:
        return ["--suite", table.suite, table.name]
    words = [f"MODULE:{first.env}" if first.registered else first.env]
    for key in (key for key in first.changed if key in first.problem_arguments):
        if len(value := json.dumps(first.arguments[key])) > _LONGEST_VALUE:
            return None
        words += ["--set", f"{key}={value}"]
    return words


def command(table: Table, row: Row) -> str:
    """Return the command that makes a baseline's or one of our agents' rows again, or ""."""
    first = row.first
    training = first.training
    if first.from_logs and first.policy in FROM_LOGS and table.task:
        return "make results"
    if (target := _target(table)) is None or row.first.was_trained_elsewhere:
        return ""
    if "actions" in first.changed and first.action_mode and "--suite" not in target:
        target += ["--set", f"actions={first.action_mode}"]
    if first.is_baseline:
        words = ["leaderboard", *target, "--policy", first.policy]
        words += ["--episodes", str(first.asked_episodes)] * (first.asked_episodes != 2000)
        words += ["--seed", str(first.seed)] * bool(first.seed)
    elif training and (table.task or training.arguments == first.arguments) and not row.objection:
        seeds = [member[0].training.seed for member in row.members if member[0].training]
        words = ["train", *target, "--algo", training.algorithm]
        words += ["--steps", str(training.asked_steps)] * bool(training.asked_steps)
        if training.from_logs and not (table.task and table.task.logging):
            return ""
        words += ["--from-logs"] * training.from_logs
        words += ["--seed", str(min(seeds))] * bool(min(seeds))
        words += ["--seeds", str(len(seeds)), "--out", f"runs/{first.policy}"]
    else:
        return ""
    return shlex.join(["pricing-gym", *words])
