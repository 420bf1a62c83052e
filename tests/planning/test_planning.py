import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import gammabar as gb
from gammabar.planning import samples
from gammabar.planning.models import ConfoundedNull
from gammabar.planning.power import Trial, rejections
from gammabar.planning.samples import Level, Scenario, Studies
from gammabar.planning.splitting import plan_of
from gammabar.planning.streams import NumpyStream

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")
SMALL = {"population": 100_000}
# A binary treatment whose differences are N(1/2, 1).
BINARY = gb.DoseResponse(lambda z: z / 2, low_dose=0, dose_gap=1, noise=gb.Normal(sd=0.5**0.5))


def test_the_r_stream_gives_what_r_gives():
    stream = gb.RStream()
    assert stream.uniforms(1, 2).tolist() == [0.26550866314209998, 0.37212389963679016]
    normals = gb.Normal().draw(stream.uniforms(100, 4).reshape(2, 2))
    np.testing.assert_allclose(normals, [-0.502192350531456833, 0.131531165327302524], rtol=1e-14)
    assert (stream.samples([3, 7], 100, 10)[1] + 1).tolist() == [
        42,
        83,
        31,
        92,
        66,
        15,
        90,
        8,
        67,
        88,
    ]


def half_mean(sign):
    return integrate.quad(lambda size: size * stats.norm.pdf(sign * size, 0.5), 0, 12)[0]


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ("sign", ndtr(0.5) / ndtr(-0.5)),
        ("wilcoxon", ndtr(0.5**0.5) / ndtr(-(0.5**0.5))),
        ("dose_wilcoxon", ndtr(0.5**0.5) / ndtr(-(0.5**0.5))),
        ("t", half_mean(1) / half_mean(-1)),
    ],
)
def test_binary_design_sensitivities_equal_their_closed_forms(test, expected):
    found = gb.design_sensitivity(BINARY, test)
    assert found.standard_error < 0.03
    assert found.gamma_bar == pytest.approx(expected, abs=4 * found.standard_error)
    assert found.gamma == pytest.approx(np.log(found.gamma_bar))


def test_the_sign_slope_is_twice_the_binomial_divergence():
    found = gb.bahadur_slope(BINARY, "sign", gamma_bar=1.5)
    expected = 2 * stats.entropy([ndtr(0.5), ndtr(-0.5)], [0.6, 0.4])
    assert found.slope == pytest.approx(expected, abs=4 * found.standard_error)


def test_the_slope_is_the_rate_at_which_p_falls():
    ((_, sample),) = Studies(gb.DoseResponse("log").inputs, NumpyStream(0), range(1)).chunks(
        100_000
    )
    low, high = sample._ends
    outcomes = gb.DoseResponse("log").outcomes(low, high, sample._draws[2:])
    pairs = gb.Pairs(np.concatenate([low, high]).T, np.concatenate(outcomes).T)
    log_p = gb.sensitivity_test(pairs, "dose_u", gamma_bar=1.5, method="saddlepoint").log_p_value
    # They differ by a term of order log(I) / I.
    assert gb.bahadur_slope("log", "dose_u", gamma_bar=1.5, **SMALL).slope == pytest.approx(
        -2 * log_p / 100_000, rel=0.01
    )


def test_standard_errors_describe_the_spread_over_seeds():
    for function, field in ((gb.design_sensitivity, "gamma_bar"), (gb.bahadur_slope, "slope")):
        found = [function("square", "dose_u", population=30_000, rng=seed) for seed in range(40)]
        spread = np.std([getattr(one, field) for one in found], ddof=1)
        # A standard deviation from 40 values is itself off by about 11%.
        assert np.mean([one.standard_error for one in found]) == pytest.approx(spread, rel=0.35)


def test_an_adaptive_or_split_test_takes_the_best_component():
    best = gb.design_sensitivity("kink", "dose_u", **SMALL).gamma_bar
    for test in (
        "adaptive_u",
        ["sign", "dose_u", "huber"],
        "split10_u",
        gb.Split(["t", "dose_u"], 0.3),
    ):
        assert gb.design_sensitivity("kink", test, **SMALL).gamma_bar == best
    slopes = [gb.bahadur_slope("kink", test, **SMALL).slope for test in ("u", "t")]
    assert gb.relative_efficiency("kink", "u", "t", **SMALL).ratio == pytest.approx(
        slopes[0] / slopes[1]
    )


def test_what_has_no_finite_value_says_so():
    certain = gb.DoseResponse("linear", noise=gb.Uniform(0, 0.01))
    infinite = gb.design_sensitivity(certain, **SMALL)
    assert (infinite.gamma_bar, infinite.gamma) == (np.inf, np.inf)
    assert "infinite" in str(infinite)
    assert gb.bahadur_slope(certain, "sign", **SMALL).slope == pytest.approx(2 * np.log(2))
    assert "not consistent" in gb.design_sensitivity("linear", alternative="less", **SMALL).note
    assert np.isnan(gb.bahadur_slope("linear", gamma_bar=3, **SMALL).slope)
    for options, why in (
        ({"gamma_bar": 3}, "design sensitivity"),
        ({"max_pairs": 10}, "up to 10 pairs"),
    ):
        size = gb.sample_size("linear", **options, **SMALL)
        assert size.n_pairs == np.inf
        assert why in str(size)


def test_equal_outcomes_count_against_the_effect_only_on_request():
    paper = gb.design_sensitivity("binary_beta3", "mcnemar", ties="against", rng=gb.RStream())
    assert paper.gamma_bar == pytest.approx(2.62, abs=0.005)
    assert gb.design_sensitivity(gb.BinaryOutcome(3), "mcnemar", **SMALL).gamma_bar > 100


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize(
    "test",
    [
        "dose_huber",
        "adaptive_u",
        ["sign", "t", "u"],
        "split40_u",
        gb.Split(["sign", "t", "u"], 0.5),
    ],
)
def test_simulated_decisions_are_those_of_the_public_test(test, alternative):
    model = gb.DoseResponse("sqrt", dose_gap=gb.Discrete([0.5, 1, 2]))
    options = {"kappa": "log", "link": "sqrt", "alternative": alternative}
    plan, studies = plan_of(test), Studies(model.inputs, NumpyStream(3), range(1, 31))
    trial = Trial(Scenario(model, **options), plan, Level("gamma_bar", 2.5))
    simulated = rejections(studies, 100, [trial], 0.05)[trial]
    ((_, sample),) = studies.chunks(100)
    doses, outcomes = (
        np.stack(sample._ends, -1),
        np.stack(model.outcomes(*sample._ends, sample._draws[2:]), -1),
    )
    compared = 0
    for replicate, (dose, outcome) in enumerate(zip(doses, outcomes, strict=True)):
        chosen, rest = plan.procedure, np.arange(100)
        if plan.share:
            lot = studies.stream.samples([replicate + 1], 100, plan.planning_pairs(100))[0]
            values = [
                gb.sensitivity_value(gb.Pairs(dose[lot], outcome[lot]), score, **options).gamma
                for score in chosen.scores
            ]
            if np.isnan(values).all():
                continue  # the choice then rests on gamma below 0, which the public test lacks
            chosen, rest = chosen.scores[np.nanargmax(values)], np.delete(rest, lot)
        compared += 1
        public = gb.sensitivity_test(
            gb.Pairs(dose[rest], outcome[rest]), chosen, gamma_bar=2.5, **options
        )
        assert public.rejects == simulated[replicate]
    assert compared > 20
    assert 0 < simulated.mean() < 1


def test_batches_do_not_change_a_replicate(monkeypatch):
    model = gb.DoseResponse("square")
    trials = [
        Trial(Scenario(model), plan_of(test), Level("gamma_bar", 1.5))
        for test in ("adaptive_u", "split10_u")
    ]
    whole = rejections(Studies(model.inputs, gb.RStream(), range(1, 61)), 150, trials, 0.01)
    monkeypatch.setattr(samples, "_CHUNK_PAIRS", 700)
    studies = Studies(model.inputs, gb.RStream(), range(2, 61, 2))
    studies.keep(400)
    for trial in trials:
        np.testing.assert_array_equal(
            rejections(studies, 150, [trial], 0.01)[trial], whole[trial][1::2]
        )


@pytest.mark.parametrize(
    "test", ["sign", "dose_u", "adaptive_t", "split20_wilcoxon", gb.U(exact=True)]
)
def test_a_sample_size_is_a_crossing_of_the_target(test):
    options = {"gamma_bar": 1.3, "replicates": 300}
    size = gb.sample_size("linear", test, power=0.8, **options).n_pairs
    below, at = (
        gb.power("linear", test, n_pairs=pairs, **options).power for pairs in (size - 1, size)
    )
    assert below < 0.8 <= at


def test_the_adaptive_test_keeps_its_level_under_the_worst_confounding():
    options = {"n_pairs": 300, "replicates": 4000}
    at_truth = gb.power(ConfoundedNull(1.0), "adaptive_wilcoxon", gamma=1.0, **options)
    assert at_truth.power == pytest.approx(0.05, abs=3 * at_truth.standard_error)
    assert gb.power(ConfoundedNull(1.0), "adaptive_wilcoxon", gamma=0.5, **options).power > 0.4


def test_scipy_distributions_serve_as_noise():
    heavy = gb.DoseResponse("linear", noise=stats.t(2))
    assert gb.relative_efficiency(heavy, "wilcoxon", "t", **SMALL).ratio > 1.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gb.power("lineer", n_pairs=9), "Did you mean 'linear'"),
        (lambda: gb.power("linear", n_pairs=0), "n_pairs is 0"),
        (lambda: gb.power("linear", n_pairs=9, rng=-1), "rng is -1"),
        (
            lambda: gb.power(gb.DoseResponse("linear", dose_gap=gb.Normal()), n_pairs=9),
            "must be positive",
        ),
        (lambda: gb.power(gb.DoseResponse("log", low_dose=0), n_pairs=9), "not finite"),
        (lambda: gb.sample_size("linear", power=1), "power is 1"),
        (lambda: gb.design_sensitivity("linear", population=10), "1000 pairs or more"),
        (lambda: gb.Discrete([1, 2], [0.5, 0.9]), "add up to 1"),
    ],
)
def test_unusable_questions_are_refused(call, message):
    with pytest.raises(gb.InputError, match=message):
        call()


def test_a_function_that_mixes_doses_is_refused():
    with pytest.raises(gb.InputError, match="each dose by itself"):
        gb.power("linear", n_pairs=50, gamma_bar=2, link=lambda z: z / z.max())


def test_a_mean_bound_that_a_long_tail_dominates_is_not_given():
    found = gb.design_sensitivity(gb.DoseResponse("linear", dose_gap=stats.expon()), **SMALL)
    assert found.gamma > 1  # so the mean of exp(gamma * gap) is infinite
    assert np.isnan(found.gamma_bar)
    assert "use gamma" in found.note


def test_splitting_costs_the_slope_its_planning_share():
    assert gb.relative_efficiency(
        "linear", "split20_u", "adaptive_u", **SMALL
    ).ratio == pytest.approx(0.8)


def test_a_slope_that_hangs_on_the_widest_gap_has_no_standard_error():
    model = gb.DoseResponse("linear", dose_gap=stats.lognorm(1))
    options = {"gamma_bar": 1.5, "population": 50_000}
    for found in (
        gb.bahadur_slope(model, "dose_wilcoxon", **options),
        gb.relative_efficiency(model, "dose_wilcoxon", "wilcoxon", **options),
    ):
        assert "widest dose gaps" in found.note
        assert np.isnan(found.standard_error)
    assert gb.bahadur_slope(model, link="log", **options).standard_error > 0
    by_gamma = gb.bahadur_slope(model, gamma=0.2, population=50_000)
    assert by_gamma.standard_error > 0
    assert np.isnan(by_gamma.gamma_bar)


def test_answers_for_a_handful_of_pairs_are_marked_doubtful():
    model = gb.DoseResponse(lambda z: 10 * z)
    size = gb.sample_size(model, replicates=100, population=2000)
    assert size.n_pairs < 10
    assert all(part in str(size) for part in ("doubtful", "Monte Carlo SE"))
    assert "doubtful" in gb.power(model, n_pairs=5, replicates=10).note
    assert not gb.power(model, n_pairs=50, replicates=10).note


def test_an_option_that_planning_lacks_is_named():
    with pytest.raises(gb.InputError, match="'method'; use one of kappa"):
        gb.power("linear", n_pairs=50, method="exact")
