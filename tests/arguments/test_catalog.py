import numpy as np
import pandas as pd
import pytest

import explorer as ex
from explorer.declare.case import Case

CSV = """grade,Modulus (GPa),Yield strength (MPa),price (EUR/kg),maker
S235,210,235,1.0,A
6061,69,240,3.5,B
S355,210,355,1.2,A
"""


@ex.model(units={"modulus": "MPa", "area": "mm2", "stress": "MPa", "mass": "g"})
def tie(area, modulus=1.0):
    return {"stress": 3e4 / area, "strain": 3e4 / area / modulus, "mass": 5 * area}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "steels.csv").write_text(CSV)
    return ex.Study(
        tie,
        {"area": ex.Real(50, 400), "steel": ex.Catalog(tmp_path / "steels.csv")},
        minimize="mass * price",
        constraints=["stress <= yield_strength / 1.5"],
    )


def test_a_row_supplies_inputs_limits_and_prices_in_their_units(study):
    grid = study.sweep({"steel": ["S355", "6061"], "area": [150]}).data
    table = study.evaluate({"steel": ["S355", "6061"], "area": [150, 150]}).data
    for data in (grid, table):
        assert data.strain.values.ravel() == pytest.approx([200 / 210e3, 200 / 69e3])
        assert data.objective.values.ravel() == pytest.approx([0.75 * 1.2, 0.75 * 3.5])
        assert data.feasible.values.ravel().tolist() == [True, False]
        assert data.maker.values.tolist() == ["A", "B"]
        assert data.modulus.attrs["units"] == "MPa"


def test_a_sample_holds_the_label_and_the_columns_beside_it(study):
    frame = study.sample(16).to_dataframe()
    assert dict(zip(frame.steel, frame.price, strict=True)) == {"S235": 1, "6061": 3.5, "S355": 1.2}


def test_a_column_scatters_about_its_rows_value(study):
    study = study.replace(uncertain={"yield_strength": ex.Normal(std="0.02 GPa")})
    strength = study.sample(256, at={"steel": "S355", "area": 130}).data.yield_strength
    assert (strength.mean(), strength.std()) == pytest.approx((355, 20), rel=0.02)


def test_an_unknown_label_is_refused_before_any_run(study):
    with pytest.raises(ex.ExplorerError, match="'S356'; did you mean 'S355'"):
        study.sweep({"steel": ["S356"], "area": [150]})


def test_the_order_of_the_rows_plays_no_part():
    frame = pd.DataFrame({"modulus": [5.0, 1, 3, 2, 4]}, index=list("eacbd"))
    for table in (frame, frame[::-1]):
        study = ex.Study(tie, {"steel": ex.Catalog(table)}, fixed={"area": 1})
        (axis,) = Case(study._declaration).space.axes
        assert "".join(axis.decode(axis.centre(np.arange(5)))) == "abcde"
        assert axis.features.ravel().tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"modulus": [1, np.nan]}, {}, "no modulus for 'b'"),
        ({"colour": [1, 2]}, {}, "changes nothing"),
        ({"modulus": [1, 2]}, {"fixed": {"modulus": 3}}, "both fixed and a column of 'steel'"),
        ({"modulus (kg)": [1, 2]}, {}, "wrong unit"),
    ],
)
def test_a_catalogue_that_does_not_fit_is_refused(columns, arguments, message):
    with pytest.raises(ex.ExplorerError, match=message):
        ex.Study(tie, {"steel": ex.Catalog(pd.DataFrame(columns, index=["a", "b"]))}, **arguments)


def axis_of(model, table):
    (axis,) = Case(ex.Study(model, {"row": ex.Catalog(table)})._declaration).space.axes
    return axis


@pytest.mark.parametrize(
    ("model", "points", "columns"),
    [
        (lambda size: {}, 1000, 1),
        (lambda size, grade: {}, 3000, 1 + 3),
        (lambda size, code: {}, 3000, 1 + 3),
        (lambda size, row: {}, 6000, 1 + 6),
    ],
)
def test_rows_are_as_many_points_as_the_model_can_tell_apart_in_few_columns(model, points, columns):
    rows = [(size, grade, f"{grade}{size}") for size in range(1000) for grade in "abcabc"]
    table = pd.DataFrame(rows, [f"R{i}" for i in range(6000)], ["size", "grade", "code"])
    assert np.unique(axis_of(model, table).features, axis=0).shape == (points, columns)


def test_a_small_budget_finds_the_lightest_beam_among_twins_and_grades():
    b, h = np.random.default_rng(0).uniform([20, 40], [100, 300], (100, 2)).T
    sections = pd.DataFrame({"area": b * h, "Sx": b * h**2 / 6})
    table = pd.concat([sections.assign(grade=grade) for grade in ("S235", "S355", "S355")])
    study = ex.Study(
        lambda area, Sx, grade: {"usage": (2e7 + 100 * area) / Sx / float(grade[1:])},
        {"section": ex.Catalog(table.set_axis([f"R{i}" for i in range(300)]))},
        minimize="area",
        constraints="usage <= 1",
    )
    lightest = sections.query("(2e7 + 100 * area) / Sx <= 355").area.min()
    assert study.optimize(budget=25).best["area"] == lightest


def test_catalogues_are_equal_only_if_their_cells_and_units_are():
    def catalog(header="modulus (GPa)", cells=(1, 2), maker="A"):
        return ex.Catalog(pd.DataFrame({header: cells, "maker": maker}, index=["a", "b"]))

    others = [catalog(cells=(1, 3)), catalog("modulus (MPa)"), catalog(maker="B")]
    assert catalog() == catalog(cells=(1.0, 2.0))
    assert len({catalog(), catalog(), *others}) == 4
    studies = [ex.Study(tie, {"steel": each}, fixed={"area": 1}) for each in (catalog(), *others)]
    assert len({str(each.sweep({"steel": ["a"]}).meta["declaration"]) for each in studies}) == 4
