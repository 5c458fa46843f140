"""Runs any analysis in every case of a study, and makes a result of what it finds."""

from pathlib import Path

from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run
from explorer.result import Result
from explorer.results.assembly import assemble
from explorer.results.runs import runs_of_cases


def run_analysis(declaration: Declaration, analysis: Analysis, options: Options) -> Result:
    def result_of(cases: list[Finished]) -> Result:
        parts = assemble(declaration, analysis, options.seed, cases)
        return Result(*parts, declared=declaration, runs=runs_of_cases(declaration, cases))

    def save_partial(cases: list[Finished], path: Path) -> None:
        result = result_of(cases)
        if result.meta["complete"]:
            whole.append(result)
        result.save(path)

    # The result that a checkpoint has saved is the one to return, with its picture drawn already.
    whole: list[Result] = []
    cases = run(declaration, analysis, options, save_partial)
    return whole.pop() if whole else result_of(cases)
