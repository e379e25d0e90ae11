"""A `Penalty` object on video, under both presets."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from scenes import as_bytes, crossing, empty_scene, f_measure, masks_of, with_square

import bgsub
from bgsub.model.penalties import Bridge

CLIP, TRUTH = with_square(empty_scene(20), crossing(20))
CLIP = as_bytes(CLIP)


@dataclass
class Absolute(bgsub.Penalty):
    """Cannot be hashed, and answers in float64."""

    def value(self, s, mu):
        return mu * abs(s)

    def prox(self, x, mu, step):
        return np.sign(x) * np.maximum(abs(x).astype(float) - mu * step, 0)


@pytest.mark.parametrize(
    "settings",
    [{}, {"solver": "palm"}, {"preset": "paper"}, {"preset": "paper", "blur": 0.5}],
    ids=str,
)
def test_it_takes_the_steps_of_the_same_penalty_built_in(settings):
    with (
        bgsub.separate(CLIP, penalty=Absolute(), **settings) as own,
        bgsub.separate(CLIP, p=1, **{"solver": "admm"} | settings) as built_in,
    ):
        assert own.settings["mu"] == built_in.settings["mu"]
        assert own.solution.iterations == built_in.solution.iterations
        np.testing.assert_allclose(own.background, built_in.background, atol=1e-4)
        assert f_measure(masks_of(CLIP, **own.settings), TRUTH) > 0.9


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_a_run_names_its_class(preset, tmp_path):
    result = bgsub.run(CLIP, penalty=Absolute(), preset=preset, out=tmp_path / "run")
    assert json.loads((tmp_path / "run/result.json").read_text(encoding="utf-8")) == result
    assert result["settings"]["penalty"] == f"{__name__}.Absolute"


def test_a_built_in_object_keeps_the_exact_solver():
    with bgsub.separate(CLIP, penalty=Bridge(1)) as separation:
        assert separation.solution.solver == "exact"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"penalty": Absolute(), "solver": "exact"}, "use admm or palm"),
        ({"penalty": Absolute(), "solver": "admm3"}, "does not apply"),
        ({"penalty": Absolute(), "alpha": 2}, "give them to its class"),
        ({"penalty": Absolute}, "an instance of Penalty"),
        ({"penalty": abs}, "an instance of Penalty"),
    ],
)
def test_what_cannot_work_is_refused(settings, complaint):
    with pytest.raises(bgsub.SettingsError, match=complaint):
        bgsub.separate(CLIP, **settings)
