"""A run's folder has one writer, and its runs are replaced only by whole ones."""

import contextlib
import dataclasses
import shutil
from pathlib import Path

from pricing_gym.agents.runs import ADVICE, DESCRIPTION, RESULT, WEIGHTS, Run, run_files
from pricing_gym.core.files import write_together
from pricing_gym.core.locks import exclusive_lock
from pricing_gym.core.progress import say

#: Within a folder of runs: their replacement, until that is whole.
STAGING = ".replacement"
_LOCK = ".lock"


def folder_lock(folder: Path) -> contextlib.AbstractContextManager[None]:
    """Lock a run's folder against other writers."""
    return exclusive_lock(folder / _LOCK, str(folder))


class Reservation:
    """Runs that may go into the folder `out` with nothing lost.

    Those that replace others are trained beside them, and take their place only in `settle`.
    """

    def __init__(
        self, out: Path, runs: list[Run], overwrite: bool, may_be_done: bool = False
    ) -> None:
        self.out = out = out.resolve()
        if out.is_file():
            raise FileExistsError(f"{out} is a file, and a run needs a folder")
        self._staging = out / STAGING
        for lock in [*out.glob(_LOCK), *out.glob(f"*/{_LOCK}"), *self._staging.glob(f"*/{_LOCK}")]:
            with folder_lock(lock.parent):
                pass
        if not overwrite or runs[0].folder == out:  # Else the siblings are replaced too.
            runs[0].check_siblings()
        self._replaces = overwrite and bool(run_files(out))
        self.runs = self._staged(runs) if self._replaces else self._unfinished(runs, may_be_done)

    def _unfinished(self, runs: list[Run], may_be_done: bool) -> list[Run]:
        """The runs as they are, if the folder holds nothing else, and not all of them yet."""
        if len(runs) > 1 and (self.out / DESCRIPTION).exists():
            raise FileExistsError(f"{self.out} already holds a run; {ADVICE}")
        if all([run.is_finished() for run in runs]) and not may_be_done:
            raise FileExistsError(f"{self.out} already holds this run; to train it again, {ADVICE}")
        return runs

    def _staged(self, runs: list[Run]) -> list[Run]:
        places = [self._staging / run.folder.relative_to(self.out) for run in runs]
        staged = [dataclasses.replace(r, folder=p) for r, p in zip(runs, places, strict=True)]
        try:
            for run in staged:  # Seeds that an interrupted replacement finished are kept.
                run.is_finished()
        except (FileExistsError, ValueError):
            shutil.rmtree(self._staging)
        return staged

    @property
    def is_settled(self) -> bool:
        """Whether the folder holds these runs, and none that they are still to replace."""
        return not self._replaces

    def settle(self) -> None:
        if not self._replaces:
            return
        if not all(run.is_finished() for run in self.runs):
            say(f"note: {self.out} keeps its earlier runs, since a new one has not finished")
            return
        new = [run.folder / name for run in self.runs for name in (WEIGHTS, DESCRIPTION, RESULT)]
        new += [path for run in self.runs for path in run.folder.glob("tensorboard/*")]
        moved = {self.out / path.relative_to(self._staging): path.read_bytes() for path in new}
        old = run_files(self.out)
        with contextlib.ExitStack() as locks:
            for folder in {path.parent for path in old}:
                locks.enter_context(folder_lock(folder))
            write_together(moved, removing=old)
        shutil.rmtree(self._staging)
        self._replaces = False
        for folder in self.out.glob("seed-*"):
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if it is now empty.
