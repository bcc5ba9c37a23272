"""Re-solves of one small LP for many right-hand sides, by the dual simplex method.

A call of HiGHS costs far more than the few pivots that separate neighbouring problems, and a
leaderboard solves hundreds of thousands of them. So HiGHS finds one optimal basis, and this pivots
from it to each of the others.
"""

import math

import numpy as np

from pricing_gym.core import Array
from pricing_gym.core.jit import kernel

_TOLERANCE = 1e-9


@kernel
def _pivot_to_feasible(
    tableau: Array, basic: Array, moves: Array, amounts: Array, limits: Array
) -> bool:
    """Run the dual simplex method on a tableau whose last row holds the reduced costs.

    `moves` is +1 for a variable at zero, −1 for one at its limit, and 0 for one that cannot enter.
    """
    rows = len(basic)
    width = len(moves)
    for _ in range(20 * rows):
        row = -1
        worst = _TOLERANCE
        for i in range(rows):
            excess = max(-amounts[i], amounts[i] - limits[basic[i]])
            if excess > worst:
                row = i
                worst = excess
        if row < 0:
            return True
        side = 1.0 if amounts[row] < 0 else -1.0
        entering = -1
        least = math.inf
        for j in range(width):
            pull = -side * moves[j] * tableau[row, j]
            if pull > _TOLERANCE and abs(tableau[rows, j]) < least * pull:
                entering = j
                least = abs(tableau[rows, j]) / pull
        if entering < 0:
            return False
        pivot = tableau[row, entering]
        change = -side * worst / pivot
        for i in range(rows):
            amounts[i] -= tableau[i, entering] * change
        amounts[row] = change + (limits[entering] if moves[entering] < 0 else 0.0)
        moves[basic[row]] = side if limits[basic[row]] > 0 else 0.0
        basic[row] = entering
        moves[entering] = 0.0
        for j in range(width):
            tableau[row, j] /= pivot
        for i in range(rows + 1):
            factor = tableau[i, entering]
            if i != row and factor != 0:
                for j in range(width):
                    tableau[i, j] -= factor * tableau[row, j]
    return False


@kernel
def _solve_all(
    start: tuple[Array, Array, Array],
    work: tuple[Array, Array, Array],
    limits: Array,
    amounts: Array,
) -> None:
    """Replace each row of basic amounts by its duals, or mark it with NaN."""
    tableau, basic, moves = work
    rows = len(basic)
    width = len(moves)
    for row_duals in amounts:
        for i in range(rows + 1):
            for j in range(width):
                tableau[i, j] = start[0][i, j]
        for i in range(rows):
            basic[i] = start[1][i]
        for j in range(width):
            moves[j] = start[2][j]
        solved = _pivot_to_feasible(tableau, basic, moves, row_duals, limits)
        for i in range(rows):
            row_duals[i] = -tableau[rows, width - rows + i] if solved else math.nan


def duals_from_basis(
    matrix: Array, gains: Array, limits: Array, basic: Array, sides: Array
) -> Array:
    """The duals of max gains · z, matrix · z ≤ side, 0 ≤ z ≤ limits, for each row of `sides`.

    `basic` is optimal for some side, with slacks numbered after z. An unsolved row is NaN.
    """
    rows = len(matrix)
    columns = np.hstack([matrix, np.eye(rows)])
    gains = np.append(gains, np.zeros(rows))
    limits = np.append(limits, np.full(rows, math.inf))
    inverse = np.linalg.inv(columns[:, basic])
    tableau = np.vstack([inverse @ columns, gains - gains[basic] @ inverse @ columns])
    moves = np.where((tableau[-1] > _TOLERANCE) & (limits < math.inf), -1.0, 1.0) * (limits > 0)
    moves[basic] = 0
    amounts = (sides - columns[:, moves < 0] @ limits[moves < 0]) @ inverse.T
    start = tableau, basic, moves
    _solve_all(start, (tableau.copy(), basic.copy(), moves.copy()), limits, amounts)
    return amounts
