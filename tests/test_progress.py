"""A bar appears only for a person who is kept waiting, and an interruption loses nothing."""

import io
import sys
import threading

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lifelines_iwl as package
from lifelines_iwl import _progress
from lifelines_iwl.results import fitting


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal = is_terminal
        self.is_drawn = threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        self.is_drawn.set()
        return super().write(text)


@pytest.fixture(scope="module")
def fit():
    return package.ExactWeibullFitter().fit(np.arange(1.0, 30))


@pytest.mark.parametrize(("is_terminal", "patience"), [(True, 0), (True, 600), (False, 0)])
def test_only_slow_work_in_a_terminal_shows_a_bar(fit, monkeypatch, is_terminal, patience):
    screen = Screen(is_terminal)
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "PATIENCE", patience)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    is_expected = is_terminal and not patience

    def slow(model):
        if is_expected and model.lambda_ != fit.lambda_:
            screen.is_drawn.wait(60)
        return model.lambda_

    package.estimate_function(slow, fit, n_draws=300, rng=0)
    assert ("/300" in screen.getvalue()) == is_expected


def test_an_interrupted_refit_keeps_the_earlier_fit_and_ends_its_bar(monkeypatch):
    rows = {"T": np.arange(1.0, 30), "x": np.arange(29) % 2}
    model = package.ExactRegressionFitter(package.ExactWeibullFitter).fit(rows, "T")
    before = model.summary
    threads = threading.active_count()

    def interrupt(*_, **__):
        assert threading.active_count() == threads + 1
        raise KeyboardInterrupt

    monkeypatch.setattr(sys, "stderr", Screen(True))
    monkeypatch.setattr(fitting, "fit_or_explain", interrupt)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            model.fit(rows, "T", formula="1")
        assert threading.active_count() == threads
    assert_frame_equal(model.summary, before)
