"""One peer's design of experiments, run by peers.py in that peer's own environment.

Reads the model's source and the grid from standard input, and prints seconds and the mean cost.
"""

import json
import logging
import math
import sys
import time
import warnings

import numpy as np


def compiled(source, *, vectorised):
    namespace = {"np": np if vectorised else math}
    exec(source, namespace)
    return namespace["welded_beam"]


def points(axes):
    return np.stack([each.ravel() for each in np.meshgrid(*axes.values(), indexing="ij")], axis=1)


def openmdao(model, axes):
    import openmdao.api as om

    costs = []

    class Beam(om.ExplicitComponent):
        def setup(self):
            for name in axes:
                self.add_input(name, 1.0)
            for name in model(1, 1, 1, 1):
                self.add_output(name)

        def compute(self, inputs, outputs):
            found = model(*(float(inputs[name][0]) for name in axes))
            for name, value in found.items():
                outputs[name] = value
            costs.append(found["cost"])

    warnings.simplefilter("ignore", om.DerivativesWarning)
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("beam", Beam(), promotes=["*"])
    for name, values in axes.items():
        problem.model.add_design_var(name, lower=min(values), upper=max(values))
    problem.model.add_objective("cost")
    cases = [list(zip(axes, row, strict=True)) for row in points(axes)]
    problem.driver = om.DOEDriver(om.ListGenerator(cases))
    problem.setup()
    problem.final_setup()
    return lambda: (problem.run_driver(), costs)[1]


def gemseo(model, axes, bare=False):
    from gemseo import execute_algo
    from gemseo.algos.design_space import DesignSpace
    from gemseo.algos.optimization_problem import OptimizationProblem
    from gemseo.core.mdo_functions.mdo_function import MDOFunction

    space = DesignSpace()
    for name, values in axes.items():
        space.add_variable(name, lower_bound=min(values), upper_bound=max(values))
    problem = OptimizationProblem(space)
    if bare:  # the fastest way that we found
        problem.objective = MDOFunction(lambda x: np.stack([*model(*x.T).values()], -1), "cost")
    else:
        names = model(1, 1, 1, 1)
        problem.objective, *limited = (MDOFunction(lambda x, n=n: model(*x.T)[n], n) for n in names)
        for function in limited:
            problem.add_constraint(function, constraint_type="ineq")
    settings = {"samples": points(axes), "vectorize": True, "enable_progress_bar": False}

    def run():
        execute_algo(problem, algo_name="CustomDOE", algo_type="doe", **settings)
        return problem.database.get_function_history("cost").reshape(len(points(axes)), -1)[:, 0]

    return run


def gemseo_bare(model, axes):
    return gemseo(model, axes, bare=True)


def xyzpy(model, axes):
    import xyzpy

    names = list(model(1, 1, 1, 1))
    runner = xyzpy.Runner(
        lambda weld, length, height, width: tuple(model(weld, length, height, width).values()),
        names,
    )
    return lambda: runner.run_combos(axes, verbosity=0)["cost"].values


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    source, axes = json.load(sys.stdin)
    model = compiled(source, vectorised=sys.argv[1].startswith("gemseo"))
    seconds = []
    for _ in range(3):
        run = globals()[sys.argv[1]](model, axes)
        start = time.perf_counter()
        costs = run()
        seconds.append(time.perf_counter() - start)
    print(min(seconds), np.mean(costs))
