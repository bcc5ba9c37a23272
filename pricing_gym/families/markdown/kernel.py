"""The dynamics of a season of markdowns: a step is one period at one rung of the ladder."""

from typing import NamedTuple

from pricing_gym.core import Array
from pricing_gym.core.actions import are_valid
from pricing_gym.core.jit import inlined
from pricing_gym.core.per_lane import Shared, at
from pricing_gym.core.steps import RUNNING, TERMINATED, Events, Keys, close_step
from pricing_gym.families.markdown.parameters import Terms
from pricing_gym.market.poisson import fill_poisson
from pricing_gym.market.priors import draw_rate
from pricing_gym.market.streams import next_episode


class Market(NamedTuple):
    prior: Array
    exposures: Array


class Model(NamedTuple):
    terms: Terms
    ladder: Array
    rungs: Shared[int]


class Public(NamedTuple):
    #: The periods that have passed.
    time: Array
    stock: Array
    #: The last period's rung and sales, which are 0 at first.
    rung: Array
    last_sales: Array
    #: By the seller's model. It leaves out a period that sold out, whose count was cut off.
    exposure: Array


class Hidden(NamedTuple):
    customers: Array
    #: By the market's demand, traffic and willingness.
    true_exposure: Array


class Scratch(NamedTuple):
    mean_demand: Array
    demand: Array
    poisson: Array


class State(NamedTuple):
    status: Array
    public: Public
    hidden: Hidden
    scratch: Scratch


class Revealed(NamedTuple):
    #: The expected customers of the whole season.
    arrival_rate: Array


class Report(NamedTuple):
    reward: Array
    ending: Array
    events: Events
    revealed: Revealed


@inlined
def reset(market: Market, model: Model, state: State, keys: Keys, lanes: Array) -> None:
    public = state.public
    for lane in lanes:
        state.status[lane] = RUNNING
        public.stock[lane] = at(model.terms.units, lane)
        public.time[lane] = public.rung[lane] = public.last_sales[lane] = 0.0
        public.exposure[lane] = state.hidden.true_exposure[lane] = 0.0
        state.hidden.customers[lane] = draw_rate(at(market.prior, lane), next_episode(keys, lane))


@inlined
def step(
    market: Market, model: Model, state: State, keys: Array, actions: Array, report: Report
) -> bool:
    if not are_valid(actions, model.rungs):
        return False
    public = state.public
    hidden = state.hidden
    scratch = state.scratch
    for lane in range(len(keys)):
        scratch.mean_demand[lane] = 0.0
        if state.status[lane] == RUNNING:
            lowest = public.rung[lane] * at(model.terms.markdown_only, lane)
            public.rung[lane] = max(actions[lane, 0], lowest)
            exposure = at(market.exposures, lane)[int(public.time[lane]), int(public.rung[lane])]
            hidden.true_exposure[lane] += exposure
            scratch.mean_demand[lane] = hidden.customers[lane] * exposure
    fill_poisson(keys, public.time, scratch.mean_demand, scratch.demand, scratch.poisson)
    for lane in range(len(keys)):
        report.reward[lane] = report.events.sales[lane] = report.revealed.arrival_rate[lane] = 0.0
        report.ending[lane] = RUNNING
        if state.status[lane] != RUNNING:
            continue
        terms = at(model.terms, lane)
        period = int(public.time[lane])
        rung = int(public.rung[lane])
        sales = min(scratch.demand[lane], public.stock[lane])
        stock = public.stock[lane] - sales
        public.time[lane] = period + 1
        public.stock[lane] = stock
        public.last_sales[lane] = report.events.sales[lane] = sales
        public.exposure[lane] += terms.exposures[period, rung] * (stock > 0)
        report.events.price[lane] = at(model.ladder, lane)[rung]
        report.reward[lane] = terms.margins[rung] * sales
        if stock == 0 or period + 1 == len(terms.exposures):
            report.reward[lane] += terms.salvage * stock
            report.ending[lane] = TERMINATED
            report.revealed.arrival_rate[lane] = hidden.customers[lane]
    close_step(state.status, report.ending, public.time, report.events.time, 1.0)
    return True
