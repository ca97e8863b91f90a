import gc
import os

import pytest
from hypothesis import settings

# The package is imported by the fixtures, so that the process which only hands out the tests need not wait for it.
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects would otherwise be scanned at every full collection


@pytest.fixture
def aircraft():
    from lifelines_iwl.datasets import load_aircraft

    return load_aircraft()


@pytest.fixture
def fit(aircraft):
    from lifelines_iwl import InverseWeightedLindleyFitter

    return InverseWeightedLindleyFitter().fit(aircraft["T"], aircraft["E"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
