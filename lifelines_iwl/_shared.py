"""Arguments and paragraphs of help that several public names have in common, and that are written once."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")


def passes_on(target: Callable[..., Any], after: str = "", without: Collection[str] = ()) -> Callable[[_F], _F]:
    """Let a function's signature show the arguments that it passes on: the ``target``'s, or those ``after`` one."""

    def decorate(function: _F) -> _F:
        own, theirs = inspect.signature(function), inspect.signature(target).parameters
        named = [each for each in own.parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        skipped = {*without, *own.parameters}
        later = [theirs[name] for name in list(theirs)[["", *theirs].index(after) :] if name not in skipped]
        vars(function)["__signature__"] = own.replace(parameters=named + later)
        return function

    return decorate


def take_out(options: dict[str, Any], kind: Callable[..., _T], *args: Any) -> _T:
    """Build something from the options that it names, and remove those."""
    names = options.keys() & list(inspect.signature(kind).parameters)[len(args) :]
    return kind(*args, **{name: options.pop(name) for name in names})
