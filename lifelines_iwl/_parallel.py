"""Run tasks through joblib, in order, with an optional progress bar."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

from joblib import Parallel, delayed

_R = TypeVar("_R")


def run(
    function: Callable[..., _R],
    tasks: Iterable[tuple[Any, ...]],
    *,
    total: int,
    unit: str,
    n_jobs: int | None,
    show_progress: bool,
    size: Callable[[Any], int] = len,
) -> Iterator[_R]:
    """Yield ``function(*task)`` for each task. Each result's ``size`` counts towards ``total``.

    Tasks are drawn only a little ahead of the workers, which is what bounds memory.
    """
    parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    with closing(parallel(delayed(function)(*task) for task in tasks)) as results:
        if not show_progress:
            yield from results
            return
        from tqdm.auto import tqdm  # in a notebook without widgets, the import itself warns

        with tqdm(total=total, unit=unit) as bar:
            for result in results:
                bar.update(size(result))
                yield result
