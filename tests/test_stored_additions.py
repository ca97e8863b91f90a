"""Stored backgrounds, rounded censoring, life tables, averages as causes and pooled groups answer as they did."""

import json
import pickle

import numpy as np
import pytest
from helpers import DATA
from numpy.testing import assert_allclose
from test_background import cohort, net, regression
from test_pooled_groups import pool, segments
from test_rounded_censoring import ROUNDED, modes, returns

import lifelines_iwl as package

PICKLES = DATA / "format_5_additions"
EXPORTS = DATA / "json_3"


def beside_a_table():
    df = cohort(80)
    table = package.compare_models(df["T"], df["E"], background_hazard=df["b"], models=["Weibull", "Gamma"])
    return package.combine_causes(
        {"disease": package.average_models(table), "other": package.KnownHazard([0, 9], [0.02, 0.1])}
    )


def net_groups():
    df = cohort(150, scale=5)
    return package.fit_groups(df["T"], df["E"], by=df["w"], background_hazard=df["b"], models=["Weibull"])


MAKERS = {
    "net": lambda: net(cohort(80)),
    "net_regression": lambda: regression(cohort(80)),
    "beside_a_table": beside_a_table,
    "rounded_causes": lambda: package.combine_causes(modes(returns(200), **ROUNDED)),
    "net_groups": net_groups,
    "pooled_groups": lambda: pool(segments(12)),
    "pooled_group": lambda: pool(segments(12))[3],
}


def answers(model):
    row = [{"x": 1}] * ("Regression" in type(model).__name__)
    table = model.estimate(*row, "survival_function", [2, 12])
    return {"values": table.to_numpy().tolist(), "is_net": table.attrs.get("is_net", False)}


@pytest.mark.parametrize("folder", [PICKLES, EXPORTS], ids=lambda folder: folder.name)
def test_each_sample_answers_as_it_did_and_can_be_stored_again(folder):
    for name, reported in json.loads((folder / "reported.json").read_text()).items():
        stored = (folder / name).read_bytes()
        model = pickle.loads(stored) if folder is PICKLES else package.from_json(stored)
        for each in (model, pickle.loads(pickle.dumps(model))):
            assert answers(each)["is_net"] == reported["is_net"]
            assert_allclose(answers(each)["values"], reported["values"], rtol=1e-5)


@pytest.mark.parametrize("name", MAKERS)
def test_a_sample_has_the_attributes_and_the_estimates_of_todays(name):
    saved = pickle.loads((PICKLES / f"{name}.pickle").read_bytes())
    today = pickle.loads(pickle.dumps(MAKERS[name]()))
    assert set(vars(saved)) == set(vars(today))
    assert_allclose(*(np.array(answers(model)["values"])[:, 0] for model in (saved, today)), rtol=1e-3)
