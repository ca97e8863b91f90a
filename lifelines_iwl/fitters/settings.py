"""A fitter's settings by the names of its constructor's arguments, which is how scikit-learn tunes a model."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

_Self = TypeVar("_Self", bound="Tunable")


class Tunable:
    """A setting is read from the attribute that has its name, with or without a leading underscore."""

    _setting: Callable[[str], Any]

    def _argument_names(self) -> list[str]:
        """Return the constructor's, and those of any parent to which it passes on its keywords."""
        names: list[str] = []
        for kind in (kind for kind in type(self).__mro__ if "__init__" in vars(kind)):
            _, *arguments = inspect.signature(vars(kind)["__init__"]).parameters.values()
            names += [each.name for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
            if not any(each.kind is each.VAR_KEYWORD for each in arguments):
                break
        return list(dict.fromkeys(names))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings with which this fitter was made. The estimates are in ``params_``."""
        pairs = ((name, kept) for name in self._argument_names() for kept in (name, f"_{name}"))
        return {name: self._setting(kept) for name, kept in pairs if kept in vars(self)}

    def set_params(self: _Self, **params: Any) -> _Self:
        """Change some settings, forget any fit, and return the fitter."""
        names = self._argument_names()
        settings = self.get_params() | params
        unknown = sorted(set(settings) - set(names))
        if unknown:
            raise ValueError(f"{type(self).__name__} has no setting {unknown[0]!r}. Choose from {names}.")
        lost = sorted(set(names) - set(settings))
        if lost:
            raise ValueError(f"{type(self).__name__} does not keep {lost[0]!r} as an attribute. Give that setting too.")
        self.__dict__ = vars(type(self)(**settings))
        return self
