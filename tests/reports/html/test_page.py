import base64
import csv
import io
import re
from html.parser import HTMLParser

import pytest

import explorer as ex
from explorer.errors import Hint
from explorer.reports import figures, summary
from explorer.reports.html import write_report
from explorer.reports.optimize import cost
from tests.golden import states
from tests.reports import awkward
from tests.reports.awkward import MARKUP, beam, result

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """The pictures have their own tests, and so has plotly's script in the browser.

    Fits and downloads are kept small.
    """
    monkeypatch.setattr(figures, "as_png", lambda chart: b"png")
    monkeypatch.setattr("explorer.reports.optimize.slice_charts._MOST_FITTED", 20)
    monkeypatch.setattr("explorer.reports.html.page_data._MOST_CELLS", 5000)
    monkeypatch.setattr("explorer.reports.html.page_data._MOST_SAMPLED_CELLS", 1000)
    monkeypatch.setattr("explorer.reports.html.page_data.plotly_script", lambda: "/* plotly */")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self._texts = source, [], []
        self.feed(source)
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if not self.cdata_elem:
            self._texts.append(data)

    def download(self, file):
        (address,) = (attrs["href"] for _, attrs in self.tags if attrs.get("download") == file)
        content = base64.b64decode(address.partition(",")[2]).decode("utf-8-sig")
        return list(csv.reader(io.StringIO(content)))

    @property
    def answer(self):
        return Page(re.search(r'<section id="answer".*?</section>', self.source, re.S)[0]).text


@pytest.fixture
def report(tmp_path):
    def page(results, **options):
        results = results if isinstance(results, dict) else {results.meta["analysis"]: results}
        return Page(write_report(tmp_path / "report.html", results, **options).read_text("utf-8"))

    return page


@pytest.mark.parametrize("name", awkward.NAMES)
def test_a_page_holds_the_whole_summary_as_text_and_refers_to_nothing_outside(name, report):
    for page in (report(result(name)), Page(result(name)._repr_html_())):
        for block in summary.findings(result(name)):
            if isinstance(block, Hint):
                continue
            cells = block.split(". ") if isinstance(block, str) else [*block.rows[-1]]
            assert all(" ".join(cell.split()) in page.text for cell in cells)
        places = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
        for _, attrs in page.tags:
            address = attrs.get("src", attrs.get("href", "data:"))
            assert address.startswith("data:") or address in places
            assert "onerror" not in attrs


def test_the_answer_gives_the_design_its_limit_and_what_easing_that_gains(report, golden):
    answer = report(result("optimum")).answer
    golden(answer)
    assert states(answer, 100) and states(answer, 3.333, 2, 20, 30, 10, 30, 200, 200)
    # The area is 20000 / stress, whose slope at 200 MPa is -0.5.
    assert states(answer, 1, 0.5, 0.5)


def test_a_gain_has_the_right_sense_for_a_maximum_and_a_lower_limit(report, golden):
    study = ex.Study(
        lambda x: {"profit": 10 - 3 * x, "size": x},
        variables={"x": ex.Real(0, 5)},
        maximize="profit",
        constraints=["size >= 2"],
    )
    golden(answer := report(study.optimize()).answer)
    assert states(answer, 0.01, 0.03, 0.75)


def test_an_optimum_of_zero_gets_a_step_of_a_useful_size(report):
    study = ex.Study(
        lambda x: {"y": 2 * x, "g": x},
        variables={"x": ex.Real(-1, 1)},
        minimize="y",
        constraints=["g >= 0", "g <= 0.9"],
    )
    step, gain = re.search(
        r"limit in g >= 0 by (\S+) would lower y by about (\S+)\.$", report(study.optimize()).answer
    ).groups()
    assert float(gain) == 2 * float(step) > 1e-6


def test_a_search_that_was_cut_short_says_so_in_the_answer(report):
    assert "a better design may exist" in report(beam().optimize(budget=30)).answer


def test_the_answer_says_when_nothing_is_feasible_or_the_run_is_unfinished(report):
    assert "No feasible design was found" in report(result("infeasible")).answer
    assert "The run is not finished" in report(result("unfinished_cube")).answer


def test_a_cube_s_answer_spans_only_its_feasible_cases(report, golden):
    # At 500 N the width is on its bound of 2 mm, with height² = 750.
    answer = report(result("cube")).answer
    golden(answer)
    assert states(answer, 54.77, 200, 4)


def test_the_cost_of_reliability_stands_beside_the_plain_optimum(report, golden):
    page = report({"deterministic_optimum": result("optimum"), "optimum": result("reliable")})
    area = result("reliable").best["area"]
    golden(page.answer)
    assert states(page.answer, 99.9, 100, float(f"{area:.4g}"), float(f"{area - 100:.3g}"))
    assert "without scatter for the target" in page.text


def test_a_case_that_the_reliability_puts_out_of_reach_is_counted():
    study = beam(cases={"span": [100, 580]}, constraints=["stress <= 200"])
    verdict, table = cost.blocks(study.optimize(), study.optimize(reliability=0.999))
    assert verdict.endswith("is out of reach in 1 of 2 cases.")
    assert table.rows[1][:3] == ["span = 580", "580", "none feasible"]


def test_a_run_that_stopped_after_the_plain_optimum_says_that_it_ignores_scatter(report):
    page = report({"deterministic_optimum": result("optimum")})
    assert page.answer.startswith("The design, ignoring scatter")


def test_an_optimum_that_fails_half_the_time_is_explained(report):
    optimum = result("optimum")
    page = report({"optimum": optimum, "reliability": beam().reliability(optimum)})
    assert "leaves no room for scatter" in page.answer


def test_without_a_command_the_record_tells_how_to_reproduce_it(report):
    text = report(beam(fixed={"span": 80.123456789}).sample(4, "lhs", seed=731)).text
    for fact in ("width: 2 to 20 mm", "span = 80.123456789", "method: lhs", "731", "numpy "):
        assert fact in text[text.index("How to reproduce it") :]


def test_a_question_and_a_command_stay_text(report):
    page = report(result("one_point"), question=f"{MARKUP}?\n\nMore.", command=f"run {MARKUP}")
    assert page.text.count(MARKUP) == 3
    assert not [tag for tag, attrs in page.tags if tag == "script" or "onerror" in attrs]


def test_only_a_page_with_designs_or_runs_to_browse_carries_plotly(report):
    having = {name: "/* plotly */" in report(result(name)).source for name in _WITH_PLOTLY}
    assert having == _WITH_PLOTLY


_WITH_PLOTLY = {"front": True, "sample": True, "optimum": True, "table": False, "line": False}


def test_a_loaded_result_gives_the_same_page(report, tmp_path):
    loaded = ex.load(result("fronts").save(tmp_path / "fronts.nc"))
    assert report(loaded).source == report(result("fronts")).source


def test_a_figure_that_cannot_be_drawn_costs_only_that_figure(report, monkeypatch):
    monkeypatch.setattr(figures, "as_png", lambda chart: 1 / 0)
    with pytest.warns(UserWarning, match="could not be drawn"):
        page = report(result("optimum"))
    assert "'How the search converged' could not be drawn" in page.text
    assert "The least area is 100" in page.answer


def test_a_table_that_leaves_out_an_objective_has_a_page(report):
    study = beam(minimize=["height", "area"])
    assert "40 designs" in report(study.evaluate({"width": range(1, 41)})).answer


def test_a_report_that_cannot_be_written_is_a_clear_error(tmp_path):
    with pytest.raises(ex.ExplorerError, match="cannot write"):
        result("one_point").report(tmp_path)


def test_the_downloads_hold_the_result_and_every_run_with_all_their_digits(report):
    optimum = beam().optimize(budget=60)
    page = report(optimum)
    header, row = page.download("optimization.csv")
    assert float(row[header.index("width [mm]")]) == optimum.best["width"]
    header, *rows = page.download("optimization_runs.csv")
    assert [float(row[header.index("area [mm²]")]) for row in rows] == optimum.runs.area.tolist()
    assert page.download("design.csv")[1][:3] == ["width", f"{optimum.best['width']:.6g}", "mm"]


def test_a_formula_in_a_label_stays_text_in_a_download_and_a_number_stays_a_number(report):
    page = report(beam().evaluate({"width": [5, 9], "load": [-1e-5, 1], "part": ["=1+1", "@A1"]}))
    for file in ("evaluated_designs.csv", "designs.csv"):
        header, first, second = page.download(file)
        assert [row[header.index("part")] for row in (first, second)] == ["'=1+1", "'@A1"]
        assert first[header.index("load [N]")] == "-1e-05"


def test_advice_to_the_programmer_is_printed_but_not_reported(report):
    notes = [{"text": "Pass n=3.", "cases": None, "kind": "hint"}]
    advised = awkward.edited(result("sample"), notes=notes)
    for advice in ("Pass n=3.", "`failures`"):
        assert advice in str(advised)
        assert advice not in report(advised).text


def test_a_name_that_no_table_of_the_answer_explains_is_explained_below_it(report):
    assert "The names sag deflection of the tip" in report(result("bracket_reliability")).answer
    assert report(result("bracket")).answer.count("deflection of the tip") == 1


def test_several_results_share_a_page_with_the_designs_first(tmp_path):
    names = ["reliability", "bracket_table", "optimum", "reliable", "none_seen"]
    path = ex.report([result(name) for name in names], str(tmp_path / "new" / "all.html"))
    source = path.read_text("utf-8")
    assert re.findall(r'<li><a href="#part-\d">(.*?)</a>', source) == [
        "The design (beam)",
        "What the reliability costs (beam)",
        "How reliable it is (beam) 1",
        "The designs (cantilever)",
        "How reliable it is (beam) 2",
    ]
    assert "rules tip <= root" in Page(source).text


@pytest.mark.parametrize(
    ("given", "message"),
    [([], "at least one"), (["a.nc"], "ex.load"), ("a.nc", "ex.load"), ([{"x": 1}], "not {'x'")],
)
def test_a_report_of_anything_but_results_is_a_clear_error(given, message, tmp_path):
    with pytest.raises(ex.ExplorerError, match=message):
        ex.report(given, tmp_path / "report.html")
