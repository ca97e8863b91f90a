"""How a fitter's state is replaced by a refit, copied and stored."""

from copy import deepcopy
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import pandas as pd
from lifelines.utils import CensoringType

from ..storage.labels import from_plain, to_plain

FORMAT = 4  # of a pickled fitter; __setstate__ must keep reading every earlier one
_Self = TypeVar("_Self", bound="FitState")


class FitState:
    """Makes a fit replace the last one whole, and pickles only what cannot be recomputed, as arrays and text."""

    _cached_names: ClassVar[frozenset[str]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        members = (item for base in cls.__mro__ for item in vars(base).items())
        ours = {name for name, member in members if isinstance(member, cached_property)}
        cls._cached_names = frozenset(ours | {"_event_table"})

    def _setting(self, name: str) -> Any:
        """Return a setting as it was before the last fit's arguments overrode it."""
        before, after = vars(self).get("_overridden", {}).get(name, (None, None))
        is_overridden = name in vars(self).get("_overridden", {}) and getattr(self, name) == after
        return before if is_overridden else getattr(self, name)

    def _commit(self, results: dict[str, Any], settings: dict[str, Any]) -> None:
        """Swap in a finished fit by one assignment, so that not even an interrupt can split it."""
        overridden = {name: (self._setting(name), value) for name, value in settings.items()}
        stale = self._cached_names.union(vars(self).get("_result_names", ()))
        kept = {name: value for name, value in vars(self).items() if name not in stale}
        self.__dict__ = kept | results | settings | {"_overridden": overridden, "_result_names": tuple(results)}

    def _require_fit(self) -> None:
        if "_result_names" not in vars(self):
            raise ValueError(f"This {type(self).__name__} has not been fitted. Call fit first.")

    def _uncached(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._cached_names}

    def _unfitted(self: _Self) -> _Self:
        """Return a new fitter with the same settings."""
        twin = type(self).__new__(type(self))
        results = {*vars(self).get("_result_names", ()), "_result_names", "_overridden"}
        settings = {name: self._setting(name) for name in self._uncached() if name not in results}
        twin.__dict__ = settings | {"_censoring_type": None}
        return twin

    def __sklearn_clone__(self: _Self) -> _Self:
        return deepcopy(self._unfitted())

    def __copy__(self: _Self) -> _Self:
        twin = type(self).__new__(type(self))
        twin.__dict__ = self._uncached()
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = self._uncached()
        censoring = state["_censoring_type"]
        return to_plain(self._packed(state)) | {"_censoring_type": censoring and censoring.value, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format")) > FORMAT:
            raise ValueError("This fitter was saved by a later release of lifelines-iwl. Upgrade to open it.")
        state["_censoring_type"] = state["_censoring_type"] and CensoringType(state["_censoring_type"])
        self.__dict__ = self._unpacked(from_plain(state), version)

    def _packed(self, state: dict[str, Any]) -> dict[str, Any]:
        """Replace the objects in the state by arrays and text."""
        return state

    def _unpacked(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Undo `_packed`, or bring an earlier format up to date."""
        raise NotImplementedError


def unpack_index(packed: Any) -> pd.Index | None:
    """Read format 2's row labels, which are an index, or a range or array with its name."""
    if not isinstance(packed, tuple):
        return packed
    labels, name = packed
    return pd.Index(labels, getattr(labels, "dtype", None), name=name, tupleize_cols=False)
