import warnings

import pandas as pd
import pytest

import explorer as ex


@ex.model(units={"m": "mm", "b": "mm"})
def gear(m, b):
    return {"volume": m * m * b, "stress": 1e5 / (m * b)}


def test_a_unit_that_is_also_an_input_stays_a_unit_and_warns_with_both_readings():
    with pytest.warns(UserWarning, match=r"12000 mm.*'12 \* m'") as caught:
        study = ex.Study(gear, constraints=["b <= 12 m"])
    assert caught[0].filename == __file__
    result = study.evaluate({"m": [1.0, 1.0], "b": [200.0, 12_001.0]})
    assert result.data.feasible.values.tolist() == [True, False]
    assert "'12 * m'" in result.meta["notes"][0]["text"]


def test_a_unit_that_names_nothing_else_is_read_quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not ex.Study(gear, constraints=["b <= 12 cm"])._declaration.notes


def test_a_choice_of_a_table_is_of_its_columns_and_points_to_catalog():
    with pytest.warns(UserWarning, match="column names.*Catalog"):
        assert ex.Choice(pd.DataFrame({"E": [1], "rho": [2]})).options == ("E", "rho")


def rod(area=2.0, strength=650.0, load=1000.0):
    return {"safety": strength * area / load, "stresses": [load / area, 2 * load / area]}


STEELS = ex.Catalog(pd.DataFrame({"strength": [400.0, 650.0]}, index=["mild", "spring"]))


@pytest.mark.parametrize(
    ("arguments", "at"),
    [
        ({"fixed": {"strength": 400}}, {}),
        ({"cases": {"strength": [400, 650]}}, {}),
        ({"variables": {"steel": STEELS}}, {"steel": "mild"}),
        ({}, {"strength": 400}),
    ],
)
def test_a_value_beside_a_distribution_with_another_mean_is_told_before_the_answer(arguments, at):
    scatter = {"strength": ex.LogNormal(650, 65)}
    with pytest.warns(UserWarning, match="strength is 400.*650") as caught:
        study = ex.Study(rod, constraints="safety >= 1", uncertain=scatter, **arguments)
        results = [study.reliability(at, n=200, method="monte-carlo")]
        results += [] if study.cases else [study.sample(16, at=at)]
    assert caught[0].filename == __file__
    for result in results:
        assert str(result).split("\n\n")[1].startswith("strength is 400")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scatter", [ex.LogNormal(std=40), ex.Normal(400, 40)])
def test_a_value_that_the_scatter_agrees_with_is_taken_quietly(scatter):
    result = ex.Study(rod, fixed={"strength": 400}, uncertain={"strength": scatter}).sample(1024)
    assert result.data.strength.mean() == pytest.approx(400, rel=1e-3)
    assert not result.meta["notes"]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "arguments",
    [
        {"minimize": "mean(safety)", "uncertain": {"load": ex.Normal(std=50)}},
        {"constraints": "mean(2 * safety) >= 1", "load_cases": {"load": [900, 1100]}},
    ],
)
def test_the_mean_of_one_number_warns(arguments, workers):
    with pytest.warns(UserWarning, match=r"mean\(\) gets one number"):
        result = ex.Study(rod, **arguments).sweep({"area": [1, 2]}, workers=workers)
    assert result.meta["notes"][0]["kind"] == "caveat"


@pytest.mark.filterwarnings("error")
def test_the_maximum_of_an_array_or_of_two_numbers_is_taken_quietly():
    texts = ["max(stresses / strength) <= 1", "max(safety, area) >= 1"]
    assert not ex.Study(rod, constraints=texts).sweep({"area": [1, 2]}).meta["notes"]
