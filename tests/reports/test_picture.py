import numpy as np
import pytest

import explorer as ex
from explorer import models
from explorer.reports.figures import drawing_caption
from tests.reports import awkward
from tests.reports.awkward import beam, beam_physics


class Recorder(list):
    def __call__(self, figure, design):
        self.append(design)


def test_a_drawing_gets_every_input_and_output_of_the_optimum():
    seen = Recorder()
    assert beam(figure=seen, fixed={"span": 100}).optimize()._picture.startswith(b"\x89PNG")
    inputs = {
        "width": 10 / 3,
        "height": 30,
        "load": 1000,
        "span": 100,
        "grade": "steel",
        "holes": 0,
    }
    assert seen == [pytest.approx(inputs | beam_physics(**inputs))]


def test_a_cube_draws_its_first_feasible_case_and_names_it():
    seen = Recorder()
    cube = beam(figure=seen, cases={"load": [9e4, 500, 1000]}).optimize(budget=300)
    assert cube._picture
    assert seen[0]["load"] == 500
    assert drawing_caption(cube) == "The optimum of the first feasible case, at load = 500 N"


def test_a_front_draws_its_compromise():
    seen = Recorder()
    front = beam(figure=seen, minimize=["area", "sag"]).optimize(budget=400)
    assert front._picture
    assert seen[0]["area"] == front.data.area[front.data.is_compromise].item()
    assert drawing_caption(front) == "The compromise"


def test_a_sweep_draws_its_best_feasible_design():
    seen = Recorder()
    assert beam(figure=seen).sweep({"width": [9, 7, 8], "grade": ["steel"]})._picture
    assert (seen[0]["width"], seen[0]["grade"], seen[0]["height"]) == (8, "steel", 20)


def test_a_vector_reaches_the_drawing_without_its_padding():
    seen = Recorder()
    study = ex.Study(
        ex.model(lambda count, links: {"length": np.sum(links)}, figure=seen),
        variables={
            "count": ex.Integer(2, 5),
            "links": ex.Vector(ex.Real(1, 2), length=lambda count: count),
        },
        minimize="length",
    )
    assert study.sample(32)._picture
    assert (seen[0]["count"], seen[0]["links"].shape) == (2, (2,))


def test_the_picture_outlives_the_model(tmp_path):
    result = ex.Study(models.cam_plate).evaluate({"thickness": [0.8]})
    loaded = ex.load(result.save(tmp_path / "plate.nc"))
    assert loaded._picture == result._picture
    assert 'class="drawing"' in loaded.report(tmp_path / "plate.html").read_text("utf-8")


def raises(figure, design):
    raise KeyError("colour")


def fails_when_rendered(figure, design):
    figure.suptitle(awkward.DOLLARS)


@pytest.mark.parametrize("drawing", [raises, fails_when_rendered])
def test_a_drawing_that_fails_costs_only_the_picture(drawing, tmp_path):
    result = beam(figure=drawing).sweep({"width": [9]})
    with pytest.warns(UserWarning, match="the figure of beam failed"):
        saved = result.save(tmp_path / "beam.nc")
    assert ex.load(saved).data.identical(result.data)
    assert "no picture of the design" in result.report(tmp_path / "beam.html").read_text("utf-8")


def test_an_unfinished_result_is_never_drawn():
    seen = Recorder()
    assert awkward.unfinished(beam(figure=seen).sweep({"width": [9, 10]}))._picture is None
    assert not seen
