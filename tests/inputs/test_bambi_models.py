"""What is said of a Bambi model, and of the PyMC model behind it. The data are simulated."""

import bambi as bmb
import numpy as np
import pandas as pd
import pytest

import ppl_sim as ps
from ppl_sim.inputs.study_models import parts_of

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(10, 1, 30), "g": list("abc") * 10, "y": RNG.normal(size=30)})


def back_end(formula, **options):
    model = bmb.Model(formula, DATA, **options)
    model.build()
    return model.backend.model


def test_a_bambi_model_is_told_to_pass_its_tree():
    model = bmb.Model("y ~ x", DATA)
    for call in (
        lambda: ps.run(model, lambda x: x),
        lambda: ps.fit([model]),
        lambda: ps.Candidates({"a": model}),
    ):
        with pytest.raises(ps.PplSimError, match=r"Bambi.*posterior=model\.fit\(\)"):
            call()


def test_a_centred_intercept_is_warned_of_once():
    options = {"method": "mle", "draws": 100, "random_seed": 0, "progressbar": False}
    with pytest.warns(ps.PplSimWarning, match="Bambi centres the predictors") as caught:
        ps.run(back_end("y ~ x"), lambda Intercept, rng: rng.normal(Intercept), **options)
    assert sum("Bambi" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ x + (1|g)", bmb.Formula("y ~ 1", "sigma ~ x")])
def test_any_centred_intercept_is_warned_of(formula):
    with pytest.warns(ps.PplSimWarning, match="Bambi centres the predictors"):
        parts_of(back_end(formula))


def test_nothing_is_said_where_no_intercept_is_centred():
    for formula in ["y ~ 1", "y ~ 0 + x", "y ~ 0 + scale(x)"]:
        parts_of(back_end(formula))
    parts_of(back_end("y ~ x", center_predictors=False))
