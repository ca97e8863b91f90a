"""Models that are loaded from JSON."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .core.estimation.population import Posterior
from .fitters.causes import causes_of
from .fitters.faces.answers import PlainAnswers
from .fitters.faces.drawn import Drawn, Incidences, RowIncidences
from .fitters.faces.row_answers import RowAnswers
from .fitters.known import KnownHazard
from .results.models import Models
from .results.record import WITHOUT_ROWS, FittedModel
from .storage import export


class _NotKeptError(AttributeError, ValueError):
    """Something that a fitter has, and a loaded model has not."""


class _Loaded(Drawn):
    to_json: Callable[[], str]

    def _lacking(self, name: str) -> Exception:
        return _NotKeptError(f"A loaded model has no {name!r}, which only a fit with its rows has. {WITHOUT_ROWS}")

    @property
    def models(self) -> pd.DataFrame:
        """Each model's ``weight``, and the model as ``fitter``. A single fit has one row."""
        fitters = [_alone(model) for model in self._line.records]
        names = pd.Index(self._line.names or [self._line.leader.name], name="model")
        return pd.DataFrame({"weight": self._line.weights, "fitter": fitters}, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_json, (self.to_json(),)

    def __repr__(self) -> str:
        model = self._line.leader
        net = ", net of a background hazard" * model.is_net
        origin = "pooled with other groups" if isinstance(model.mle, Posterior) else "loaded without its rows"
        return f"<{self.label or model.name}{net}, {origin}>"


class LoadedModel(_Loaded, Incidences, PlainAnswers):
    """A fit without covariates, or an average of them, from `from_json`."""


class LoadedRegression(_Loaded, RowIncidences, RowAnswers):
    """A regression, or an average of them, from `from_json`."""


def _loaded(models: Models, label: Any) -> LoadedModel | LoadedRegression:
    kind = LoadedRegression if models.leader.regression else LoadedModel
    return kind(models, label)


def _alone(model: FittedModel) -> LoadedModel | LoadedRegression:
    return _loaded(Models([model]), model.name)


def _cause(packed: dict[str, Any]) -> LoadedModel | LoadedRegression | KnownHazard:
    if "rates" in packed:
        return KnownHazard(packed["starts"], packed["rates"])
    models = export.unpack_models(packed)
    return _loaded(models, "average" if models.names else models.leader.name)


def from_json(text: str | bytes) -> Any:
    """Load what a model's ``to_json`` wrote. No code of the text's choosing is run, then or later.

    Parameters
    ----------
    text : str or bytes
        The JSON itself, of at most 100 MB.

    Returns
    -------
    LoadedModel, LoadedRegression, or competing causes of them
        It has ``params_``, the original's predictions and scores, and its limits in closed form, drift, draws and
        forecasts for a stated fleet. Its default times are 100, up to the last in the data.

    Raises
    ------
    ValueError
        If the text is cut short, edited or of a later format.

    Examples
    --------
    >>> from lifelines_iwl import InverseWeightedLindleyFitter, from_json
    >>> from lifelines_iwl.datasets import load_aircraft
    >>> data = load_aircraft()
    >>> fit = InverseWeightedLindleyFitter().fit(data["T"], data["E"])
    >>> loaded = from_json(fit.to_json())
    >>> print(f"{loaded.predict(100):.3f} {fit.predict(100):.3f}")
    0.091 0.091
    """
    try:
        content = export.from_text(text.decode() if isinstance(text, bytes) else text)
        if "causes" not in content:
            return _loaded(export.unpack_models(content), content["label"])
        fitters = {name: _cause(packed) for name, packed in content["causes"]}
        onset = content["onset"] and export.onset_of(content["onset"])
        return causes_of(fitters, content["sandwich"], onset)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        is_explained = type(error) is ValueError
        reason = str(error).rstrip(".") if is_explained else f"it is no export, or is damaged ({error!r:.200})"
        raise ValueError(f"This text cannot be loaded: {reason}. Give all that to_json returned, as it was.") from None
