"""Tables of draws as Turing.jl writes them. All draws are simulated."""

import numpy as np
import pandas as pd
import pytest

from ppl_sim.simulation.supplied import posterior_tree
from tests.helpers import outputs

CHAIN, DRAW = np.indices((2, 20)).reshape(2, -1)
MU = np.random.default_rng(0).normal(size=40)
MH = pd.DataFrame({"iteration": DRAW + 501, "chain": CHAIN + 1, "mu": MU, "lp": -(MU**2)})
NUTS = MH.assign(
    n_steps=3.0,
    is_accept=1.0,
    acceptance_rate=0.9,
    log_density=-(MU**2),
    hamiltonian_energy=MU**2,
    hamiltonian_energy_error=0.1,
    max_hamiltonian_energy_error=0.2,
    tree_depth=2.0,
    numerical_error=(DRAW == 7) * 1.0,
    step_size=0.8,
    nom_step_size=0.8,
)


@pytest.mark.parametrize("form", ["DataFrame", "file", "melted"])
def test_the_columns_of_nuts_are_no_parameters(form, tmp_path):
    NUTS.to_csv(path := tmp_path / "chains.csv", index=False)
    given = {"DataFrame": NUTS, "file": path, "melted": NUTS.melt(["iteration", "chain"])}
    tree = posterior_tree(given[form])
    assert list(tree["posterior"].data_vars) == ["mu"]
    np.testing.assert_array_equal(tree["posterior"]["mu"], MU.reshape(2, 20))
    assert tree["sample_stats"]["diverging"].sum() == 2


def test_the_same_names_are_parameters_in_other_tables():
    table = MH.assign(n_steps=3, step_size=0.8)
    assert list(posterior_tree(table)["posterior"].data_vars) == ["mu", "n_steps", "step_size"]
    assert list(posterior_tree(MH[["mu", "lp"]])["posterior"].data_vars) == ["mu", "lp"]


def test_a_simulator_can_still_ask_for_one():
    y = outputs(lambda mu, lp: lp + mu**2, NUTS, replications=1)["y"]
    np.testing.assert_array_equal(y, 0)
