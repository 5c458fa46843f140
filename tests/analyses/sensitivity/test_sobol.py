import numpy as np
import pytest
from SALib.analyze import sobol as salib

from explorer.analyses.sensitivity import saltelli
from tests.analyses.sensitivity.problems import (
    g_problem,
    ishigami_problem,
    log_normal_problem,
    rare_event_problem,
    study_of,
    vector_study,
    within_intervals,
    words,
)


@pytest.mark.parametrize("problem", [ishigami_problem, g_problem])
def test_default_sample_gives_the_closed_form_within_tight_intervals(problem):
    study, first, total = problem()
    data = study.sensitivity().data
    assert within_intervals(data, "S1", first).all()
    assert within_intervals(data, "ST", total).all()
    assert max(data.S1_conf.max(), data.ST_conf.max()) <= 0.02
    assert data.converged.all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "n"), [(ishigami_problem, 256), (g_problem, 300), (rare_event_problem, 1024)]
)
def test_intervals_cover_the_closed_form_95_times_in_100(problem, n):
    study, first, total = problem()
    samples = [study.sensitivity(n=n, seed=seed).data for seed in range(60)]
    for name, truth in (("S1", first), ("ST", total)):
        covered = np.array([within_intervals(data, name, truth) for data in samples])
        assert covered.mean() >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / covered.size)


@pytest.mark.slow
def test_each_input_s_interval_covers_at_a_small_n():
    # With the sequence's coordinates in a fixed order, two of these cover about 72 times in 100.
    study, first, _ = g_problem()
    samples = [study.sensitivity(n=64, seed=seed).data for seed in range(120)]
    covered = np.array([within_intervals(data, "S1", first)[0] for data in samples])
    assert covered.mean() >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / covered.size)
    assert covered.mean(axis=0).min() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))


def test_ishigami_interacts_only_between_a_and_c():
    study, _, total = ishigami_problem()
    result = study.sensitivity(n=4096, second_order=True)
    truth = np.zeros((3, 3))
    truth[0, 2] = truth[2, 0] = total[2]
    assert result.data.S2.dims == ("output", "input", "input_2")
    assert (within_intervals(result.data, "S2", truth)[0] == ~np.eye(3, dtype=bool)).all()
    assert result.data.evaluations == 4096 * 8
    assert "a and c 0.2" in words(result)


@pytest.mark.parametrize("second_order", [False, True])
def test_bootstrap_equals_salib_given_the_same_resamples(second_order):
    rows, inputs, resamples = 200, 4, 100
    generator = np.random.default_rng(1)
    y = generator.normal(size=(2, 2 + inputs * (1 + second_order), rows)) ** 3
    y -= y.mean(axis=(1, 2), keepdims=True)
    drawn = np.random.default_rng(7).integers(rows, size=(rows, resamples))
    counts = np.array([np.bincount(each, minlength=rows) for each in drawn.T])
    indices = [saltelli.by_sums(blocks, inputs) for blocks in y]
    error = saltelli.standard_errors(y, inputs, np.split(counts, [64, 150], axis=1))

    pairs = np.triu_indices(inputs, 1)
    for i, blocks in enumerate(y):
        in_their_order = np.vstack([blocks[:1], blocks[2:], blocks[1:2]]).T.ravel()
        problem = {"num_vars": inputs, "names": list("abcd")}
        theirs = salib.analyze(problem, in_their_order, second_order, resamples, seed=7)
        for suffix, ours in (("", indices[i]), ("_conf", 1.959963984540054 * error[i])):
            expected = [*theirs[f"S1{suffix}"], *theirs[f"ST{suffix}"]]
            expected += list(theirs[f"S2{suffix}"][pairs]) if second_order else []
            np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-13)


def test_resamples_drawn_in_pieces_are_multinomial_over_all_rows():
    counts = np.hstack(list(saltelli.resample_counts(1000, 300, np.random.default_rng(0))))
    assert (counts.sum(axis=1) == 1000).all()
    assert counts.var() == pytest.approx(1 - 1 / 1000, abs=0.02)
    assert counts[:, 900:].sum(axis=1).var() == pytest.approx(1000 * 0.1 * 0.9, rel=0.4)


def test_doubling_wastes_no_design_and_equals_that_size_from_the_start():
    study = ishigami_problem()[0]
    grown = study.sensitivity().data
    n = int(grown.sample_size)
    assert n > 512
    assert grown.evaluations == n * 5
    assert grown.equals(study.sensitivity(n=n).data)
    assert not study.sensitivity(n=n // 2).data.converged.any()


def tame_and_wild(**arguments):
    def model(a, b):
        return {
            "tame": np.sin(2 * np.pi * a) + np.sin(2 * np.pi * b),
            "wild": a**-0.5 + b,
            "c": 0 * a,
        }

    return study_of(model, **arguments)


@pytest.mark.parametrize("named", [{"minimize": "tame"}, {"constraints": "tame <= 1"}])
def test_objectives_and_constraints_decide_when_the_doubling_stops(named):
    result = tame_and_wild(**named).sensitivity()
    alone = tame_and_wild().sensitivity(outputs="tame").data
    assert result.data.sample_size == alone.sample_size < 2**15
    assert result.data.converged.values.tolist() == [True, False, False]
    assert "enough for the objectives and constraints, but some intervals of wild" in words(result)


@pytest.mark.parametrize(("objective", "outputs"), [("tame", ["tame", "wild"]), ("c", None)])
def test_other_outputs_decide_if_asked_for_or_if_the_objective_is_constant(objective, outputs):
    assert tame_and_wild(minimize=objective).sensitivity(outputs=outputs).data.sample_size == 2**15


def test_summary_says_when_the_cap_leaves_the_ranking_unsettled():
    result = rare_event_problem()[0].sensitivity()
    assert not result.data.converged.any()
    assert "stopped growing at n = 32,768" in words(result)
    assert "ranking is unsettled" in words(result)


def test_a_clear_ranking_is_not_called_unsettled():
    assert "unsettled" not in words(ishigami_problem()[0].sensitivity(n=4096))


def test_n_that_is_no_power_of_2_is_used_as_given(recwarn):
    result = ishigami_problem()[0].sensitivity(n=1000)
    assert result.data.evaluations == 5000
    assert "512 or 1,024" in words(result)
    assert not recwarn


@pytest.mark.parametrize(
    "study", [log_normal_problem(3)[0], vector_study(lambda x: x[:, 0] ** -0.5 + x[:, 1], 2)]
)
def test_a_heavy_tail_gets_no_interval(study):
    result = study.sensitivity(n=4096)
    assert result.data.ST_conf.isnull().all()
    assert not result.data.converged.any()
    assert "may be far off" in words(result)


def test_a_single_input_causes_all_of_the_variance():
    data = study_of(lambda x: {"y": np.exp(x)}).sensitivity(second_order=True).data
    assert (data.S1.item(), data.ST.item(), data.ST_conf.item()) == (1, 1, 0)
