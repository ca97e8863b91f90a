"""What every object that answers has in common: the models behind it."""

from typing import Any

from ...results.models import Models


class Answering:
    label: Any

    def _models(self) -> Models:
        raise NotImplementedError
