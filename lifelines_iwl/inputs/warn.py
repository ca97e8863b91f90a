"""The one way in which the package warns."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lifelines.exceptions import StatisticalWarning

LIBRARIES = ("lifelines_iwl", "lifelines")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning] = StatisticalWarning) -> None:
    """Warn at the user's line: the one that called into this package or lifelines."""
    messages = _collected.get()
    if messages is not None:
        messages.append(message)
        return
    frame = inspect.currentframe()
    depth = 1
    level = 2
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in LIBRARIES:
            level = depth + 1
        frame = frame.f_back
        depth = depth + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the package's warnings in place of showing them. Unlike catch_warnings, this spares other threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
