"""Runs any analysis in every case of a study, and makes a result of what it finds."""

from pathlib import Path

from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Work
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run
from explorer.result import Result
from explorer.results.assembly import assemble
from explorer.results.runs import runs_of_cases


def run_analysis(declaration: Declaration, analysis: Analysis, options: Options) -> Result:
    def result_of(work: Work) -> Result:
        parts = assemble(declaration, analysis, options.seed, work.cases)
        runs = runs_of_cases(declaration, work.cases)
        return Result(*parts, declared=declaration, runs=runs, calls=work.calls)

    def save_partial(work: Work, path: Path) -> None:
        result = result_of(work)
        if result.meta["complete"]:
            whole.append(result)
        result.save(path)

    # The result that a checkpoint has saved is the one to return, with its picture drawn already.
    whole: list[Result] = []
    work = run(declaration, analysis, options, save_partial)
    return whole.pop() if whole else result_of(work)
