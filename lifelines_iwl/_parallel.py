"""Run tasks through joblib, in order, with a progress bar."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from ._progress import progress
from .inputs.arguments import Seed

Tasks = Iterable[tuple[Any, ...]]
_R = TypeVar("_R")


class Work(NamedTuple):
    """How many resamples to draw, if any are needed, and how to run long work."""

    n_resamples: int = 2000
    rng: Seed = None
    n_jobs: int | None = None
    show_progress: bool = False

    def run(
        self, function: Callable[..., _R], tasks: Tasks, total: int, unit: str, size: Callable[[Any], int] = len
    ) -> Generator[_R, None, None]:
        """Yield ``function(*task)`` for each task. Each result's ``size`` counts towards ``total``.

        Tasks are drawn only a little ahead of the workers, which is what bounds memory.
        """
        with (
            closing(_results(function, tasks, self.n_jobs)) as results,
            progress(total, unit, self.show_progress) as advance,
        ):
            for result in results:
                advance(size(result))
                yield result


def _results(function: Callable[..., _R], tasks: Tasks, n_jobs: int | None) -> Generator[_R, None, None]:
    workers = effective_n_jobs(n_jobs)
    calls = (delayed(function)(*task) for task in tasks)
    if n_jobs is None and workers == 1:  # starting joblib takes a millisecond
        yield from (function(*task) for task in tasks)
    elif get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)(calls)
    else:
        with Parallel(n_jobs, batch_size=1, max_nbytes=None) as parallel:
            while results := parallel(islice(calls, 8 * workers)):
                yield from results
