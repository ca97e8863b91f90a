"""How a fitter's state is replaced by a refit, copied and stored."""

from copy import deepcopy
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

from ..results.fitting import Law
from ..results.record import FittedModel
from ..storage import pickles

_Self = TypeVar("_Self", bound="FitState")


class FitState:
    """Makes a fit replace the last one whole. ``_model`` is the record of its maximum, from which all else follows."""

    _cached_names: ClassVar[frozenset[str]]
    _model: FittedModel

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        members = (item for base in cls.__mro__ for item in vars(base).items())
        ours = {name for name, member in members if isinstance(member, cached_property)}
        cls._cached_names = frozenset({*ours, "_event_table"})

    def _law(self) -> Law:
        """Return the model, apart from any fit."""
        raise NotImplementedError

    def fit_right_censoring(self: _Self, *args: Any, **kwargs: Any) -> _Self:
        """Call `fit`, with the same arguments. This is lifelines' other name for it."""
        # lifelines' own would mark the fitter as right-censored first, even if the fit then failed.
        return cast(Any, self).fit(*args, **kwargs)

    def _setting(self, name: str) -> Any:
        """Return a setting as it was before the last fit's arguments overrode it."""
        now = getattr(self, name)
        overridden = vars(self).get("_overridden", {})
        if name not in overridden:
            return now
        before, after = overridden[name]
        return before if now == after else now

    def _without_results(self) -> dict[str, Any]:
        stale = self._cached_names.union(vars(self).get("_result_names", ()), ["_result_names", "_overridden"])
        return {name: value for name, value in vars(self).items() if name not in stale}

    def _commit(self, results: dict[str, Any], settings: dict[str, Any]) -> None:
        """Swap in a finished fit by one assignment, so that not even an interrupt can split it."""
        overridden = {name: (self._setting(name), value) for name, value in settings.items()}
        bookkeeping = {"_overridden": overridden, "_result_names": tuple(results)}
        self.__dict__ = {**self._without_results(), **results, **settings, **bookkeeping}

    def _require_fit(self) -> None:
        if "_model" not in vars(self):
            raise ValueError(f"This {type(self).__name__} has not been fitted. Call fit first.")

    def _uncached(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._cached_names}

    def _twin(self: _Self, state: dict[str, Any]) -> _Self:
        twin = object.__new__(type(self))
        twin.__dict__ = state
        return twin

    def _unfitted(self: _Self) -> _Self:
        """Return a new fitter with the same settings."""
        settings = {name: self._setting(name) for name in self._without_results()}
        return self._twin(settings | {"_censoring_type": None})

    def __sklearn_clone__(self: _Self) -> _Self:
        return deepcopy(self._unfitted())

    def __copy__(self: _Self) -> _Self:
        return self._twin(self._uncached())

    def __getstate__(self) -> dict[str, Any]:
        return pickles.pack(self._uncached())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = pickles.opened(state)
        if "_result_names" in vars(self):  # the record needs the law, which needs the settings
            self.__dict__ = pickles.with_record(self._uncached(), self._law())
