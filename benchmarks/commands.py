"""Whole commands, start-up included. A path to a network file adds its leaderboard."""

import sys
import tempfile

from timing import in_new_process, row

from pricing_gym.envs.registry import PROBLEMS


def leaderboard(*arguments, **environment) -> float:
    return in_new_process("-m", "pricing_gym", "leaderboard", *arguments, **environment)[0]


if __name__ == "__main__":
    row("leaderboard", "seconds")
    row("---", "---")
    with tempfile.TemporaryDirectory() as empty:
        cold = leaderboard("DecayBalancing-v0", NUMBA_CACHE_DIR=empty)
    row("`DecayBalancing-v0`, first run, with compilation", f"{cold:.0f}")
    leaderboard(*PROBLEMS, "--episodes", 2, "--workers", 2)
    row("the same, compiled", f"{leaderboard('DecayBalancing-v0'):.1f}")
    for path in sys.argv[1:]:
        row(path, f"{leaderboard('AirlineNetwork-v0', '--set', f'instance={path}'):.0f}")
    one, two = (leaderboard("--workers", count) for count in (1, 2))
    row("the classic suite, one worker and two", f"{one:.0f} and {two:.0f}")
    row("the hard suite, two workers", f"{leaderboard('--suite', 'hard', '--workers', 2):.0f}")
