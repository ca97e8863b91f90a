"""How a fitter's state is replaced by a refit, and stored."""

from functools import cached_property
from typing import Any, ClassVar

FORMAT = 1  # of a pickled fitter; __setstate__ must keep reading every earlier one


class FitState:
    """Makes a fit replace the last one whole, and pickles only what cannot be recomputed."""

    _cached_names: ClassVar[frozenset[str]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        ours = {name for base in cls.__mro__ for name, each in vars(base).items() if isinstance(each, cached_property)}
        cls._cached_names = frozenset(ours | {"_event_table"})

    def _setting(self, name: str) -> Any:
        """Return a setting as it was before the last fit's arguments overrode it."""
        before, after = vars(self).get("_overridden", {}).get(name, (None, object()))
        return before if getattr(self, name) == after else getattr(self, name)

    def _unfitted_state(self) -> dict[str, Any]:
        stale = self._cached_names.union(vars(self).get("_result_names", ()))
        return {name: value for name, value in vars(self).items() if name not in stale}

    def _commit(self, results: dict[str, Any], settings: dict[str, Any]) -> None:
        """Swap in a finished fit by one assignment, so that not even an interrupt can split it."""
        overridden = {name: (self._setting(name), value) for name, value in settings.items()}
        self.__dict__ = (
            self._unfitted_state() | results | settings | {"_overridden": overridden, "_result_names": tuple(results)}
        )

    def _require_fit(self) -> None:
        if "_result_names" not in vars(self):
            raise ValueError(f"This {type(self).__name__} has not been fitted. Call fit first.")

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name not in self._cached_names}
        return kept | {"_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_format"] > FORMAT:
            raise ValueError("This fitter was saved by a later release of lifelines-iwl. Upgrade to open it.")
        self.__dict__ = {name: value for name, value in state.items() if name != "_format"}
