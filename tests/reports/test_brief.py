import pytest

from explorer.reports.answers import brief
from tests.reports import awkward
from tests.reports.awkward import edited, result

STUDIES = {
    "beam": ["reliable", "optimum", "sobol", "reliability"],
    "wide": ["wide_optimum", "wide_morris", "wide_reliability"],
    "bracket": ["bracket", "bracket_sobol", "bracket_reliability"],
    "cube": ["cube", "pawn_by_case", "none_seen"],
}


@pytest.mark.parametrize("names", STUDIES.values(), ids=STUDIES)
def test_a_whole_study_fits_one_screen_with_its_design_in_the_lower_half(names):
    lines = brief([result(name) for name in names]).splitlines()
    assert len(lines) <= 36
    end = " ".join(lines[-20:])
    assert all(name in end for name in result(names[0]).meta["declaration"]["variables"])


def test_notes_that_do_not_fit_are_counted_and_a_caveat_outlasts_them():
    notes = [{"text": f"Remark {i}. {'Word ' * 30}", "cases": None} for i in range(20)]
    notes.append({"text": "The fit is poor.", "cases": None, "kind": "caveat"})
    notes.append({"text": "Pass n=3.", "cases": None, "kind": "hint"})
    text = brief([edited(result("optimum"), notes=notes)])
    assert len(text.splitlines()) <= 36
    assert f"with {20 - text.count('Remark')} more notes" in text
    assert text.index("The fit is poor.") < text.index("The least area")
    assert "Pass n=3." not in text
    assert text.splitlines()[-1].split()[0] == "sag"


@pytest.mark.slow
@pytest.mark.parametrize("name", awkward.NAMES)
def test_wording(name, golden):
    short = brief([result(name)])
    assert 2 <= len(short.splitlines()) <= 36
    assert all(line.isprintable() for line in short.split("\n"))
    golden(brief([result(name)], most_lines=200), result(name))


def test_no_number_of_caveats_pushes_the_design_off_the_screen():
    notes = [
        {"text": f"Doubt {i}. {'Word ' * 50}", "cases": None, "kind": "caveat"} for i in range(20)
    ]
    text = brief([edited(result("wide_optimum"), notes=notes)])
    assert f"with {20 - text.count('Doubt')} more warnings" in text
    assert "input_23" in text
