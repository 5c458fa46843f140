"""Runs any analysis in every case of a study, and makes a result of what it finds."""

from pathlib import Path

from explorer.declare.declaration import Declaration
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import Finished
from explorer.engine.options import Options
from explorer.engine.run.run_cases import run
from explorer.result import Result
from explorer.results.assembly import assemble


def run_analysis(declaration: Declaration, analysis: Analysis, options: Options) -> Result:
    def result_of(cases: list[Finished]) -> Result:
        return Result(*assemble(declaration, analysis, options.seed, cases), declared=declaration)

    def save_partial(cases: list[Finished], path: Path) -> None:
        result_of(cases).save(path)

    return result_of(run(declaration, analysis, options, save_partial))
