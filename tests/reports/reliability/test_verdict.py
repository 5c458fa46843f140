import pytest

import explorer as ex
from tests.golden import states
from tests.reports.awkward import answer, words


def checked(*constraints):
    model = ex.model(lambda x=0.0, y=0.0: {"force": x, "gap": y}, vectorized=True)
    uncertain = {"x": ex.Normal(0, 1), "y": ex.Normal(0, 1)}
    return ex.Study(model, constraints=constraints, uncertain=uncertain).reliability(method="form")


# A normal distribution has 0.00135 beyond three deviations, and 0.159 beyond one.
VERDICTS = {
    "half": (["force <= 0"], (0, 0.5)),
    "nearly all": (["force <= -9"], (-9,)),
    "rare": (["gap >= -3"], (1, 740, -3)),
    "two": (["gap >= -1", "force <= 0"], (0, 16, -1, 58)),
}


@pytest.mark.parametrize(("constraints", "numbers"), VERDICTS.values(), ids=VERDICTS)
def test_the_verdict_names_the_limit_and_how_often_it_is_violated(constraints, numbers, golden):
    found = checked(*constraints)
    golden(answer(found), found)
    assert states(answer(found), *numbers) and states(found, *numbers)
    assert "probability of 1" not in words(found)
