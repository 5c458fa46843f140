import numpy as np
import pytest

import explorer as ex
from tests.golden import states
from tests.reports.awkward import answer, beam, result, words


@pytest.fixture(scope="module")
def scattered():
    """The stress is a fifth of the load, and so has the mean 200 and the deviation 10."""
    study = beam(uncertain={"load": ex.Normal(1000, 50)}, constraints=["stress <= 210"])
    return study.sample(1024, at={"width": 7.5, "height": 20})


def test_the_scatter_of_a_design_has_statistics_and_no_best_design(scattered, golden):
    golden(answer(scattered), scattered)
    assert states(answer(scattered), 1024, 16, 210)
    row = words(scattered).partition(" unit ")[2].partition("stress ")[2].split()[:4]
    assert [*map(float, row)] == pytest.approx([200, 10, 183.55, 216.45], abs=0.15)
    assert "least area" not in words(scattered)


def test_a_histogram_holds_every_part_beside_the_limit(scattered):
    axes = scattered.plot().axes[0]
    shares, edges, _ = axes.patches[0].get_data()
    assert axes.get_title("left") == "stress [MPa]"
    assert shares.sum() == pytest.approx(1)
    assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(200, abs=0.2)
    assert axes.lines[0].get_xdata()[0] == 210


def test_a_sweep_draws_the_worst_element_and_load_case():
    axes = result("bracket_sweep").plot().axes[1]
    root, stress = axes.lines[0].get_data()
    assert axes.get_title("left") == "stress (greatest) [MPa]"
    # With a tip of 20 mm, a root of up to 40 mm has the greatest stress at the wall.
    known = np.flatnonzero((root >= 20) & (root <= 40))
    assert stress[known] == pytest.approx(6000 * 200 / (8 * root[known] ** 2))


def test_a_table_counts_the_designs_that_violate_each_limit_or_rule():
    assert states(answer(result("bracket_table")), 1, 1, 3, 1, 3)
