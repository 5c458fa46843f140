"""A copy of a shipped study, with other data in it, answers for those data."""

import pytest
from pytest import approx

from explorer.cli import template
from tests.studies.shipped import STUDIES, load


@pytest.mark.parametrize("name", sorted(path.stem for path in STUDIES.glob("*.py")))
def test_no_scatter_has_a_mean_of_its_own(name):
    assert all(each.mean is None for each in load(name)["study"].uncertain.values())


@pytest.mark.parametrize(
    ("study", "name", "value"),
    [
        ("cam_plate", "endurance_limit", 400),
        ("cam_plate_reliable", "endurance_limit", 400),
        ("rope_splice", "wire_strength", 1570),
        ("spiral_cleaner", "load", 1500),
        ("belt_drive", "capacity", 900),
        ("template", "force", 3000),
    ],
)
def test_the_scatter_follows_a_value_in_fixed(study, name, value):
    shipped = template.study if study == "template" else load(study)["study"]
    copy = shipped.replace(fixed={**shipped.fixed, name: value}, cases={})
    drawn = copy.sample(64, at=shipped.start or {"width": 20, "height": 40}).data[name]
    assert float(drawn.mean()) == approx(value, rel=0.01)


def test_a_wider_conveyor_line_has_a_heavier_belt():
    line = load("conveyor_line")
    design = {"take_up_force": 80, "plies": 5, "steps": [250] * 4}
    line["ROUTE"] |= {"belt_width": 2000, "incline": 0}
    # Level, the return strand is slackest where it leaves the drive: 34 kg/m on idlers 3 m apart.
    slackest = 40e3 - 0.025 * 9.80665 * 400 * (34 + 5)
    sag = line["conveyor_line"](**design)["return_sag"]
    assert sag == approx(3 * 34 * 9.80665 / (8 * slackest))
