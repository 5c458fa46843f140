"""Runs any analysis in every case of a study, and makes a result of what it finds."""

from contextlib import suppress

from explorer.cubes.assembly import assemble, runs_of_cases
from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Work
from explorer.engine.options import Options
from explorer.engine.run.run_cases import check_answers, run_cases
from explorer.result import Result


def run_analysis(declaration: Declaration, analysis: Analysis, options: Options) -> Result:
    def result_of(work: Work) -> Result:
        parts = assemble(declaration, analysis, options.seed, work.cases)
        runs = runs_of_cases(declaration, work.cases)
        result = Result(*parts, declared=declaration, runs=runs, calls=work.calls)
        if work.result_path:
            with suppress(Exception):  # only a view of the stored runs, so a full disk can wait
                result.save(work.result_path)
        return result

    work = run_cases(declaration, analysis, options, save_partial=result_of)
    result = result_of(work)
    check_answers(declaration, work.cases)
    return result
