import pytest

import explorer as ex
from explorer.arguments.at import points_at

STUDY = ex.Study(
    lambda x, k=1.0: {"y": (x - k) ** 2},
    variables={"x": ex.Real(0, 5)},
    cases={"k": [1.0, 2.0, 3.0]},
    minimize="y",
)


def designs(study, at):
    return [point.design["x"] for point in points_at(study._declaration, at)]


def test_optima_are_matched_by_the_cases_values_and_not_their_places():
    optima = STUDY.optimize()
    assert designs(STUDY.replace(cases={"k": [3, 1]}), optima) == pytest.approx([3, 1], abs=1e-4)
    with pytest.raises(ex.ExplorerError, match="no optimum for the case k = 4"):
        designs(STUDY.replace(cases={"k": [4]}), optima)
    with pytest.raises(ex.ExplorerError, match="no case of this study"):
        designs(STUDY.replace(cases={}), optima)
    with pytest.raises(ex.ExplorerError, match="many, along k"):
        _ = optima.best


def test_one_optimum_or_its_dict_serves_every_case():
    optimum = STUDY.replace(cases={}).optimize()
    assert designs(STUDY, optimum) == designs(STUDY, optimum.best) == [optimum.best["x"]] * 3


@pytest.mark.parametrize(
    ("at", "message"), [({"x": 1, "kk": 2}, "unknown input 'kk'"), ({}, "nothing supplies 'x'")]
)
def test_a_wrong_design_is_refused(at, message):
    with pytest.raises(ex.ExplorerError, match=message):
        designs(STUDY, at)
