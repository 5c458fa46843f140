import numpy as np
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.core.mixed import MixedVariableGA

import explorer as ex
from explorer.analyses.optimize import prepare
from explorer.analyses.optimize.problem import Problem
from explorer.declare.case import Case
from explorer.engine.evaluate.evaluator import Evaluator
from tests.problems import CLASSICS, welded_beam

BEAM = CLASSICS["welded beam"].study
FRONT = BEAM.replace(minimize=["cost", "deflection"])
DIRECTIONS = np.column_stack([np.linspace(0, 1, 21), np.linspace(1, 0, 21)])


@pytest.mark.slow
@pytest.mark.parametrize("name", [None, "de", "ga", "pso", "cmaes", "nsga2", "nsga3", "smsemoa"])
def test_each_named_algorithm_repeats_from_its_seed_and_finds_the_cheapest_beam(name):
    study = FRONT if name in ("nsga2", "nsga3", "smsemoa") else BEAM
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (study.optimize(algorithm=name, budget=800) for _ in range(2))
    assert first.data.identical(second.data)
    assert first.history.identical(second.history)
    assert float(first.data.cost.min()) == pytest.approx(1.724852, rel=1e-4)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_another_seed_takes_another_path():
    assert not BEAM.optimize(seed=1).history.equals(BEAM.optimize(seed=2).history)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "algorithm"),
    [(BEAM, NelderMead()), (BEAM, MixedVariableGA(pop_size=20)), (FRONT, MOEAD(DIRECTIONS))],
)
def test_a_pymoo_object_is_used_and_left_as_it_was(study, algorithm):
    result = study.optimize(algorithm=algorithm, budget=800)
    assert float(result.data.cost.min()) == pytest.approx(1.724852, rel=1e-4)
    assert result.meta["settings"]["algorithm"] == type(algorithm).__name__
    assert algorithm.problem is None


def test_a_users_own_first_population_is_read_in_the_variables_units():
    seen = []

    def watched(weld, length, height, width):
        seen.append([weld, length, height, width])
        return welded_beam(weld, length, height, width)

    first = np.array([[0.3, 4, 9, 0.4], [0.5, 3, 8, 0.6]])
    BEAM.replace(model=watched).optimize(algorithm=GA(pop_size=20, sampling=first), budget=300)
    assert np.isclose(np.array(seen)[:, None], first).all(axis=2).any(axis=0).all()


@pytest.mark.parametrize(
    ("study", "algorithm", "message"),
    [
        (FRONT, "ga", "is for one objective"),
        (FRONT, GA(), "is for one objective"),
        (BEAM, "nsga2", "is for several objectives"),
        (BEAM, NSGA2(), "is for several objectives"),
        (FRONT, NSGA3(np.eye(3)), "cannot run on this study"),
        (FRONT, "nsga", "did you mean"),
        (BEAM, GA, "pymoo algorithm object"),
    ],
)
def test_an_unsuitable_algorithm_is_refused_before_the_model_runs(study, algorithm, message):
    calls = []
    with pytest.raises(ex.ExplorerError, match=message):
        study.replace(model=lambda weld, length, height, width: calls.append(1)).optimize(
            algorithm=algorithm
        )
    assert not calls


def test_a_problem_may_shift_its_limits_at_several_evaluations_a_point():
    class Cautious(Problem):
        cost = 2

        def evaluate(self, u):
            super().evaluate(u)
            answers = super().evaluate(u)
            answers.excess[:, 0] += 600
            return answers

    declaration = BEAM._declaration
    evaluator = Evaluator(Case(declaration))
    analysis = prepare(declaration, budget=501, algorithm=None, seed=0)
    result = analysis.solve(Cautious(evaluator), start=np.full(4, 0.4))
    stricter = BEAM.replace(constraints=["shear <= 13000", *BEAM.constraints[1:]]).optimize()
    assert result.data["cost"].values == pytest.approx(stricter.best["cost"], rel=1e-6)
    assert evaluator.count <= 501
