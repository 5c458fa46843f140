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
