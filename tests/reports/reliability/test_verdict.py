import pytest

import explorer as ex
from tests.reports.awkward import answer, words


def checked(*constraints):
    model = ex.model(lambda x=0.0, y=0.0: {"force": x, "gap": y}, vectorized=True)
    uncertain = {"x": ex.Normal(0, 1), "y": ex.Normal(0, 1)}
    return ex.Study(model, constraints=constraints, uncertain=uncertain).reliability(method="form")


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (["force <= 0"], "About half of the parts will exceed force <= 0 (probability 0.5"),
        (["force <= -9"], "Nearly all of the parts will exceed force <= -9 ("),
        # A normal distribution has 0.00135 beyond three deviations, and 0.159 beyond one.
        (["gap >= -3"], "About 1 part in 740 will fall short of gap >= -3"),
        (
            ["gap >= -1", "force <= 0"],
            "About half of the parts will exceed force <= 0; about 16% will fall short of "
            "gap >= -1. In all, about 58% will violate some limit",
        ),
    ],
)
def test_the_verdict_names_the_limit_and_how_often_it_is_violated(constraints, expected):
    found = checked(*constraints)
    assert expected in answer(found)
    assert expected in words(found)
    assert "probability of 1" not in words(found)
