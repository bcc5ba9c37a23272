"""Counter-based random numbers: a draw is a hash of an episode's key, a purpose and a counter.

Nothing is consumed, so policies that act differently still meet the same market. The hash is
SplitMix64 (Steele, Lea and Flood 2014).
"""

import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import inlined, kernel
from pricing_gym.core.steps import Keys
from pricing_gym.market.elementary import log

# Purposes: each has a stream of its own within an episode.
COMPONENT, MARKET, LIFETIME, SALES, TICKS, CHOICE, MODES, POLICY, TASK = range(9)
# Tags that keep the seeds of different uses apart.
EVALUATION, TRAINING, SAMPLING, DATASET, LANES, LOGS = range(1, 7)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
#: Counters that one rejection sampler may use up.
BLOCK = 1024


def derive_seed(seed: int, tag: int) -> int:
    """Hash a user's seed into the first lane's. Else seeds 0 and 1 would share all but one lane."""
    return int(np.random.SeedSequence([seed, tag]).generate_state(1, np.uint64)[0]) >> 2


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def next_episode(keys: Keys, lane: int) -> np.uint64:
    """Move a lane on to its next episode, and return that episode's key."""
    keys.episode[lane] += np.uint64(1)
    keys.current[lane] = _mix(_mix(keys.seed[lane] + _GOLDEN) + keys.episode[lane] * _GOLDEN)
    return keys.current[lane]


@inlined
def uniform(key: np.uint64, purpose: int, counter: int) -> float:
    """Return a uniform draw on (0, 1), with both ends excluded."""
    position = (np.uint64(purpose) << np.uint64(48)) + np.uint64(counter)
    bits = _mix(key + position * _GOLDEN)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def next_task(seed: np.uint64, episodes_so_far: int, tasks: int) -> int:
    """Draw the task of a lane's next episode.

    The draw is stratified: `tasks` successive seeds, from a multiple of `tasks`, cover all tasks.
    """
    run, place = divmod(seed, np.uint64(tasks))
    shift = uniform(_mix(run + _GOLDEN), TASK, episodes_so_far) * tasks
    return (int(place) + int(shift)) % tasks


@inlined
def exponential(key: np.uint64, purpose: int, counter: int) -> float:
    return -log(uniform(key, purpose, counter))


@inlined
def _square(number: float) -> float:
    return number * number  # For `number**2`, numba compiles a general power.


@kernel
def gamma(key: np.uint64, purpose: int, draw: int, shape: float) -> float:
    """Return a draw of Gamma(shape, 1), by the method of Marsaglia and Tsang (2000)."""
    counter = draw * BLOCK
    boost = 1.0
    if shape < 1:
        boost = uniform(key, purpose, counter) ** (1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        counter += 3
        across = 2 * uniform(key, purpose, counter) - 1
        radius = _square(across) + _square(2 * uniform(key, purpose, counter + 1) - 1)
        if radius >= 1:
            continue
        normal = across * math.sqrt(-2 * math.log(radius) / radius)
        root = 1 + normal / math.sqrt(9 * centre)
        cube = root * _square(root)
        test = uniform(key, purpose, counter + 2)
        if cube > 0 and (
            test < 1 - 0.0331 * _square(_square(normal))
            or math.log(test) < _square(normal) / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube * boost


class Draws:
    """A policy's random numbers for one step: a stream per lane, apart from the market's.

    `cursor` has a row per lane, (key, draws so far), and is advanced in place.
    """

    def __init__(self, cursor: Array) -> None:
        self.cursor = cursor

    def uniform(self, width: int) -> Array:
        return self._draw(np.zeros((len(self.cursor), width)))

    def gamma(self, shapes: Array) -> Array:
        return self._draw(np.array(shapes, dtype=float, order="C"))

    def _draw(self, shapes: Array) -> Array:
        _fill(self.cursor, shapes)
        return shapes


@kernel
def _fill(cursor: Array, shapes: Array) -> None:
    """Replace each shape by a Gamma draw, and each zero by a uniform one."""
    for lane in range(len(shapes)):
        key = _mix(cursor[lane, 0] + _GOLDEN)
        for column in range(shapes.shape[1]):
            draw = np.int64(cursor[lane, 1]).item()
            shape = shapes[lane, column]
            if shape > 0:
                shapes[lane, column] = gamma(key, POLICY, draw, shape)
            else:
                shapes[lane, column] = uniform(key, POLICY, draw * BLOCK)
            cursor[lane, 1] += np.uint64(1)
