"""A pickled or copied Simulation goes on as the original does, and apart from it."""

import copy
import pickle

import numpy as np
import pytest
from support import EXAMPLES, assert_same, example, swing

from mmcodegen.spec.loading import load_spec

WAYS = [copy.copy, copy.deepcopy, lambda sim: pickle.loads(pickle.dumps(sim))]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("pendulum", {"engine": "python"}),
        ("kepler", {"rtol": 1e-10}),
        ("kdv_solitons", {}),
        ("heat_obstacle", {"grid": {"x": (-1, 1, 12), "y": (-0.5, 0.5, 6), "z": (-0.5, 0.5, 6)}}),
    ],
)
def test_twins_agree_bit_for_bit(name, changes):
    run = load_spec(EXAMPLES / f"{name}.py").run
    sim = example(name).simulation(
        run.y0, **{"dt": run.dt, "grid": run.grid, "mask": run.mask} | changes
    )
    sim.advance(7)
    twins, then = [way(sim) for way in WAYS], sim.t
    sim.advance(9)
    for twin in twins:
        assert twin.t == then
        twin.advance(9)
        assert (twin.t, twin.invariants) == (sim.t, sim.invariants)
        assert all(np.array_equal(twin.state[u], v, equal_nan=True) for u, v in sim.state.items())


@pytest.mark.parametrize("way", WAYS)
def test_a_twin_of_a_resumed_run_can_finish_it(way):
    swing(3, output="run.zarr", checkpoint="saved")
    assert_same(way(example("pendulum").resume("saved")).finish(until=6), swing(6))
