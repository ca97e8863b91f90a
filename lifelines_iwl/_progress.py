"""Progress bars: from the start if one is asked for, and otherwise once a person has been kept waiting."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import current_process
from threading import Event, Lock, Thread
from typing import Any, TypeVar

_T = TypeVar("_T")

PATIENCE = 2.0  # seconds
_TICK = 0.2  # seconds between two drawings of a bar
_ONE_BAR = Lock()  # held by the outermost work, so that its parts show no bars of their own


@contextmanager
def progress(total: int | None, unit: str, show_progress: bool = False) -> Iterator[Callable[[int], Any]]:
    """Yield a function that adds to the work done."""
    if show_progress:
        from tqdm.auto import tqdm  # in a notebook without widgets, the import itself warns

        with tqdm(total=total, unit=unit) as bar:
            yield bar.update
        return
    steps: list[int] = []
    if not (_is_watched() and _ONE_BAR.acquire(blocking=False)):
        yield steps.append
        return
    has_ended = Event()
    painter = Thread(target=_paint_if_slow, args=(total, unit, steps, has_ended), daemon=True)
    painter.start()
    try:
        yield steps.append
    finally:
        has_ended.set()
        _ONE_BAR.release()
        painter.join()


def watch(steps: list[_T], *, unit: str, show_progress: bool = False) -> Iterator[_T]:
    """Pass on the steps of work that the caller does itself."""
    with progress(len(steps), unit, show_progress) as advance:
        for step in steps:
            yield step
            advance(1)


def _is_watched() -> bool:
    """Say whether this is a terminal or a notebook, and not a log or a worker."""
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()  # a logger can stand in for the stream
    return (is_terminal or "ipykernel" in sys.modules) and current_process().name == "MainProcess"


def _paint_if_slow(total: int | None, unit: str, steps: list[int], has_ended: Event) -> None:
    """Draw from a thread, so that the clock runs on even within one long step. The bar is wiped at the end."""
    if has_ended.wait(PATIENCE):
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, initial=sum(steps), leave=False, miniters=0) as bar:
        while not has_ended.wait(_TICK):
            bar.update(sum(steps) - bar.n)
