import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

from explorer import models
from explorer.errors import ExplorerError
from explorer.units.conversion import to_unit

ALL = pytest.mark.parametrize(
    "model", [getattr(models, name) for name in models.__all__], ids=models.__all__
)


@ALL
def test_every_curve_and_axis_has_a_unit_and_a_description(model):
    curves = model.curves()
    assert curves.data_vars
    for name, curve in curves.variables.items():
        assert np.isfinite(curve).all()
        assert curve.attrs["long_name"]
        if unit := curve.attrs["units"]:
            assert to_unit(f"2 {unit}", unit, name) == 2


@ALL
def test_a_design_that_lacks_inputs_is_drawn_with_their_defaults(model):
    figure = Figure(layout="constrained")
    pickle.loads(pickle.dumps(model)).figure(figure, {})
    assert any(axes.has_data() for axes in figure.axes)


def test_curves_convert_units_and_refuse_what_the_model_refuses():
    assert models.cam_plate.curves(length="3 cm").position[-1] == 30
    with pytest.raises(ExplorerError, match="thicker than the pitch"):
        models.spiral_cleaner.curves(wire_diameter=49)


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (models.spiral_cleaner, {"speed": 0, "ripple_frequency": 0}),
        (models.belt_splice, {"steps": 150}),
        (models.belt_splice, {"plies": 64}),
        (models.belt_drive, {"resistance": 0, "incline": 0}),
        (models.rope_splice, {"tension": 0, "construction": "1x37"}),
        (models.cam_plate, {"drag_force": 0, "damping": 0, "impact_law": "transient"}),
    ],
)
def test_curves_are_finite_where_nothing_moves_or_loads(model, inputs):
    assert all(np.isfinite(curve).all() for curve in model.curves(**inputs).values())


@ALL
def test_help_explains_every_input_and_output(model):
    assert all(description in model.__doc__ for description in model.descriptions.values())
