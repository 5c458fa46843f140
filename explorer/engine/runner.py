"""The loop over cases."""

from collections.abc import Callable

from explorer.declare.case import Case
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis, Finished
from explorer.engine.evaluator import Evaluator, GivenUp
from explorer.engine.options import Options
from explorer.errors import RunError


def run(
    declaration: Declaration,
    analysis: Analysis,
    options: Options,
    save_partial: Callable[..., None],
) -> list[Finished]:
    cases = []
    for number in range(declaration.case_count):
        evaluator = Evaluator(Case(declaration, number))
        try:
            cases.append(evaluator.finished(analysis(evaluator)))
        except GivenUp:
            cases.append(evaluator.finished(evaluator.so_far()))
    if all(case.all_failed for case in cases):
        raise RunError(f"every design failed: {cases[0].failures[0].messages[0]}")
    return cases
