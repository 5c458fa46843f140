import numpy as np

import explorer as ex
from explorer.engine.analysis import Analysis
from explorer.engine.case_result import CaseResult, Field
from explorer.engine.options import Options
from explorer.run_analysis import run_analysis
from tests.reports.awkward import beam, texts, words


class Taper(Analysis):
    kind = "taper"

    def __call__(self, evaluator):
        widths = np.array([2.0, 4.0, 8.0])
        stress = evaluator({"width": widths})["stress"]
        data = {"stress": Field(("width",), stress, "MPa", "bending stress")}
        return CaseResult(data, {"width": Field(("width",), widths, "mm", "width")})


def test_an_unknown_kind_of_analysis_prints_plots_and_reports(tmp_path):
    found = run_analysis(beam()._declaration, Taper(), Options())
    loaded = ex.load(found.save(tmp_path / "taper.nc"))
    assert words(loaded).startswith("beam: taper Results")
    assert "stress 750, 375, 187.5 MPa 3 width bending stress" in words(loaded)
    assert {"stress [MPa]", "width [mm]"} <= {*texts(loaded.plot())}
    assert "750, 375, 187.5" in loaded.report(tmp_path / "taper.html").read_text("utf-8")
