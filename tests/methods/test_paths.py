"""The simulation of the stock: its scheme, its errors, its Greeks and its limits."""

import itertools
import pickle
import threading
import tracemalloc

import numpy as np
import pytest

import ouvol
from ouvol.contracts.greeks import GREEKS
from ouvol.methods.paths import controls, noise, sampling, stepping
from ouvol.methods.paths.directions import noise_layout
from ouvol.methods.paths.draws import Draw, Simulated
from ouvol.methods.paths.importance import Tilt
from ouvol.methods.paths.jumps import uniform_count
from ouvol.methods.paths.observation import observe
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import variance_to
from ouvol.model.process import Model
from ouvol.pricing.plan import PricePlan
from ouvol.runtime.job import Job
from ouvol.runtime.memory import keep_freed_memory
from ouvol.runtime.threads import Threads
from ouvol.wire.limits import Limits
from scripts import paths_coverage
from tests.contracts.test_scheduled import (
    ASIAN,
    BARRIER,
    CLIQUET,
    DIVIDENDS,
    JUMPY,
    NOTE,
    TOUCH,
    TWIN,
    answer,
    priced,
    with_market,
)

JUMPS = Dynamics.of(Model(**JUMPY["model"]), lambda years, _: years)
DATES = np.array([0, 0.1, 0.5, 1])
VANILLAS = [
    {"strike": 110, "maturity": 1},
    {"type": "put", "strike": 90, "maturity": 0.3},
    {"kind": "digital", "type": "put", "strike": 95, "maturity": 0.5},
]


def plan(options, setting=TWIN, limits=None, **method):
    request = ouvol.PriceRequest(**setting, options=options, method={"seed": 1, **method})
    return PricePlan(request, limits or Limits())


def drawn(dynamics, steps, paths=2**16):
    layout = noise_layout(
        Simulated.of(dynamics, steps.dates), steps, uniform_count(dynamics.jumps, steps.dates)
    )
    return noise.draw(layout, sampling.stream_keys(1)[:1], 0, paths)


def test_the_noise_is_independent_whatever_the_sobol_points_drive():
    found = drawn(JUMPS, StepGrid.of(JUMPS, DATES, 8))
    rows = np.vstack([found.normals, (found.uniforms - 0.5) * 12**0.5])
    assert np.abs(rows.mean(axis=1)).max() < 0.02
    assert np.abs(np.cov(rows) - np.eye(len(rows))).max() < 0.025


def test_a_sobol_sequence_that_runs_out_goes_on_with_other_points():
    layout, keys = (
        noise_layout(Simulated.of(JUMPS, DATES), StepGrid.of(JUMPS, DATES, 0.01), 0),
        sampling.stream_keys(1)[:1],
    )
    first, again = (noise.draw(layout, keys, start, 4096).normals[-1] for start in (0, 2**20))
    assert np.abs(first - again).min() > 0
    assert again.std() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("tilted", [False, True])
def test_the_stock_is_a_martingale_on_any_grid_and_under_any_tilt(tilted):
    steps, tilt = StepGrid.of(JUMPS, DATES, 0.01), None
    assert steps.total == 4
    if tilted:
        drifts, logs = np.array([0, -1, 0.5, -0.8]), np.array([1.5, 0.3])
        counts = JUMPS.jumps.counts(DATES)[-1]
        tilt = Tilt(
            drifts, logs, 0.5 * drifts**2 @ np.diff(DATES, prepend=0) + counts @ np.expm1(logs)
        )
    draw = Draw.of(steps, drawn(JUMPS, steps))
    sample = draw.sample(Simulated.of(JUMPS, DATES, tilt), Job(Threads(1)))
    weights = sample.weights if tilted else 1.0
    for smooth in (False, True):
        m = np.exp(observe(sample.increments, draw.stock_noise, 4, smooth).log_mean)
        assert (m * weights).mean(axis=1) == pytest.approx(1, abs=2e-3 if tilted else 3e-4)
        assert (m[-1].mean() < 0.95) == tilted


def test_the_scheme_has_weak_order_two():
    """Halving the steps divides the bias by four. Each grid's put is by Romano and Touzi."""
    model = {
        "alpha": 2,
        "k": 1.2,
        "y0": 0.3,
        "correlation": -0.7,
        "sigma": {"kind": "scott", "scale": 0.2},
    }
    request = {
        "market": {"spot": 1},
        "model": model,
        "options": [{"type": "put", "strike": 1.1, "maturity": 1}],
    }
    truth, dynamics, dates = (
        ouvol.price(request).results[0].price,
        Dynamics.of(Model(**model)),
        np.ones(1),
    )
    biases = []
    for count in (8, 16, 32):
        steps = StepGrid.of(dynamics, dates, 0.01)._replace(number=np.array([count]))
        draw = Draw.of(steps, drawn(dynamics, steps, 2**19))
        found = draw.increments(Simulated.of(dynamics, dates), Job(Threads(1)))
        seen = observe(found, draw.stock_noise, 1, smooth=True)
        biases.append(controls.Put(0, 1.0, 1.1)(seen).mean() - truth)
    assert 3 < biases[0] / biases[1] < 6
    assert 3 < biases[1] / biases[2] < 6


def test_under_a_linear_sigma_the_mean_variance_is_right_on_long_steps():
    """Each step is one time of mean reversion. Two points D / sqrt(2) out would be 8% short."""
    model = {"alpha": 50, "k": 2, "y0": 0.2, "mean": 0.1, "correlation": -0.8}
    dynamics = Dynamics.of(Model(**model, sigma={"kind": "schobel_zhu"}))
    steps = StepGrid.of(dynamics, np.array([4.0]), 2)._replace(number=np.array([200]))
    draw = Draw.of(steps, drawn(dynamics, steps, 2**14))
    found = draw.increments(Simulated.of(dynamics, steps.dates), Job(Threads(1)))
    assert found.integrated_variance.mean() == pytest.approx(variance_to(dynamics, 4), rel=3e-3)


def test_a_y_with_no_noise_takes_few_steps_however_fast_it_comes_to_rest():
    model = {"alpha": 400, "k": 0, "y0": 1.5, "correlation": -0.9}
    model["sigma"] = {"kind": "scott", "scale": 0.2}
    assert StepGrid.of(Dynamics.of(Model(**model)), np.array([2.0]), 2).total < 25
    request = {"market": {"spot": 100}, "model": model, "greeks": True}
    request["options"] = [{"strike": 125, "maturity": 2}]
    [truth], [ours] = (
        ouvol.price({**request, "method": method}).results
        for method in ({}, {"kind": "paths", "seed": 1, "tolerance": 2e-3})
    )
    assert abs(ours.price - truth.price) <= ours.error_estimate <= 2e-3
    for name in ("d_k", "d_y0", "vega"):
        true, error = getattr(truth.greeks, name), getattr(ours.greeks_std_error, name)
        assert getattr(ours.greeks, name) == pytest.approx(true, abs=0.03 * abs(true) + 3 * error)
        assert error < 0.2 * abs(true)


@pytest.mark.parametrize("setting", [TWIN, JUMPY], ids=["twin", "jumps"])
def test_europeans_digitals_and_all_their_greeks_agree_with_fourier(setting):
    curve = [{"maturity": 0.4, "discount": 0.98}, {"maturity": 2, "discount": 0.93}]
    request = {
        **with_market(setting, dividends=DIVIDENDS, curve=curve),
        "options": VANILLAS,
        "greeks": True,
    }
    found = ouvol.price({**request, "method": {"kind": "paths", "seed": 1}})
    assert (found.method.kind, found.method.seed, found.method.tolerance) == ("paths", 1, None)
    for ours, truth in zip(found.results, ouvol.price(request).results, strict=True):
        scale = 1 if ours.kind == "digital" else 100
        assert abs(ours.price - truth.price) <= ours.error_estimate <= 1e-4 * scale
        assert ours.average_variance == pytest.approx(truth.average_variance, rel=1e-6)
        for name in GREEKS:
            greek, error, true = (
                getattr(each, name) for each in (ours.greeks, ours.greeks_std_error, truth.greeks)
            )
            assert 0 < error < 0.01 * abs(true) + 1e-3 * scale, name
            assert abs(greek - true) < 4 * error + 0.004 * abs(true), name


def test_greeks_are_steady_on_a_trigger_just_before_its_date():
    """A note with a day to go to its one observation is a digital."""
    day = 1 / 365
    rows = [{"time": day, "coupon": 0.5, "coupon_barrier": 1}]
    digital = {"kind": "digital", "strike": 100, "maturity": day}
    note, truth = priced([{**NOTE, "observations": rows, "maturity": day}, digital], greeks=True)
    assert (note.method, truth.method) == ("paths", "fourier")
    assert note.greeks.delta == pytest.approx(0.5 * truth.greeks.delta, rel=2e-3)
    assert note.greeks.gamma == pytest.approx(0.5 * truth.greeks.gamma, rel=0.03)
    assert note.greeks_std_error.delta < 1e-3 * note.greeks.delta


@pytest.mark.parametrize(
    "option", [ASIAN, BARRIER, {**CLIQUET, "last_fixing": 99}, NOTE], ids=lambda o: o["kind"]
)
def test_delta_and_theta_are_the_slopes_of_the_price(option):
    scale = 100 if option["kind"] in ("asian", "barrier") else 1
    [found] = priced([option], JUMPY, 1e-3 * scale, greeks=True)
    for name, field, now, step in (("delta", "spot", 100, 2), ("theta", "valuation_time", 0, 0.04)):
        sides = (with_market(JUMPY, **{field: now + move}) for move in (-step, step))
        down, up = (priced([option], side, 2e-4 * scale)[0].price for side in sides)
        slope, error = (up - down) / (2 * step), getattr(found.greeks_std_error, name)
        assert getattr(found.greeks, name) == pytest.approx(
            slope, abs=0.02 * abs(slope) + 1e-4 * scale / step
        )
        assert error < 1e-4 * scale / step


def test_the_standard_error_is_the_spread_over_seeds():
    option = {**CLIQUET, "global_floor": 0}
    results = [
        plan([option], seed=s, tolerance=5e-4).run(Job(Threads(1))).results[0] for s in range(60)
    ]
    spread = np.std([result.price for result in results], ddof=1)
    assert 0.7 < spread / np.mean([result.std_error for result in results]) < 1.4


@pytest.mark.slow
def test_errors_are_honest_on_random_contracts():
    seeds = itertools.islice(paths_coverage.seeds(80_000, longest=1), 40)
    found = [paths_coverage.check(s, ("european", "digital")[s // 10 % 2], False) for s in seeds]
    assert all(is_covered and is_within for is_covered, is_within, _ in found)


def test_a_coarse_path_and_the_mirrored_one_meet_the_fine_path_of_y():
    coarse = StepGrid.of(JUMPS, DATES, 2)
    fine = Draw.of(coarse.halved, drawn(JUMPS, coarse.halved, 4096))
    merged, mirrored = stepping.coarsened(JUMPS, coarse, fine.y_noise)
    ys, moves = np.zeros((3, len(DATES), 4096)), []
    for y, steps, z in zip(
        ys, (fine.steps, fine.steps, coarse), (fine.y_noise, mirrored, merged), strict=True
    ):
        moves.append(stepping.diffuse(JUMPS, steps, z, Job(Threads(1)), y).move.sum(axis=0))
        assert z.std() == pytest.approx(1, abs=0.01)
    assert np.abs(ys - ys[0]).max() < 1e-12
    plain, antithetic = moves[0] - moves[2], 0.5 * (moves[0] + moves[1]) - moves[2]
    assert antithetic.var() < 0.3 * plain.var()


def work_on(options, setting=TWIN, **method):
    job = Job(Threads(2))
    return plan(options, setting, **method).run(job).results[0], job.done


def test_contracts_of_any_kinds_share_their_paths():
    fast = {**TWIN, "model": {**TWIN["model"], "alpha": 450, "k": 6}}
    options = [NOTE, CLIQUET, {**BARRIER, "knock": "in"}, ASIAN]
    assert work_on(3 * options, fast, tolerance=1)[1] < 1.5 * work_on([NOTE], fast, tolerance=1)[1]


def test_a_hard_contract_goes_on_without_the_dates_of_those_that_are_done():
    easy = {**CLIQUET, "resets": {"count": 300}, "global_floor": 10, "global_cap": 10}
    hard = {**TOUCH, "barrier": {"upper": 110}}
    (alone, own), (_, other) = (work_on([each], tolerance=4e-4) for each in (hard, easy))
    together, work = work_on([hard, easy], tolerance=4e-4)
    assert together.price == pytest.approx(alone.price, abs=6e-4)
    assert work < 2 * (own + other)


def test_the_same_bytes_on_any_threads_and_from_the_method_that_was_echoed():
    options = [NOTE, ASIAN, *VANILLAS]
    planned = plan(options, JUMPY, kind="paths", tolerance=2e-3)
    first = planned.run(Job(Threads(1))).model_dump_json()
    assert pickle.loads(pickle.dumps(planned)).run(Job(Threads(3))).model_dump_json() == first
    for method in ({"kind": "paths"}, {"kind": "auto"}):
        request = {**JUMPY, "options": options, "method": {**method, "tolerance": 0.05}}
        found = ouvol.price(request)
        assert ouvol.price({**request, "method": found.method}) == found


def test_alternatives_give_a_range():
    other = {**TWIN["model"], "k": 0.6}
    [result] = priced([CLIQUET], tolerance=1e-3, alternatives=[{"model": other}])
    [alone] = priced([CLIQUET], {**TWIN, "model": other}, 1e-3)
    assert (result.model_range.low, result.model_range.high) == (alone.price, result.price)


def test_a_tolerance_beyond_the_limit_is_missed_with_a_warning_and_within_the_limit():
    job, limits = Job(Threads(2)), Limits(max_path_steps=5e8)
    found = plan([NOTE], limits=limits, tolerance=1e-7).run(job)
    assert [warning.code for warning in found.warnings] == ["tolerance_not_met"]
    assert job.done < 5e8
    assert abs(found.results[0].price - answer([NOTE]).results[0].price) < 3e-4


def test_a_hopeless_contract_leaves_work_for_the_others():
    daily = {**TOUCH, "monitoring": {"count": 250}}
    found = plan([daily, CLIQUET], limits=Limits(max_path_steps=1.5e9)).run(Job(Threads(2)))
    assert [warning.message.partition(":")[0] for warning in found.warnings] == ["options[0]"]


def test_volatility_that_no_grid_could_follow_is_refused():
    with pytest.raises(ouvol.OuvolError, match=r"model\.alpha: .* moves so fast"):
        plan([ASIAN], {**TWIN, "model": {**TWIN["model"], "alpha": 1e6, "k": 300}})


@pytest.mark.slow
def test_memory_does_not_grow_with_the_paths():
    keep_freed_memory()  # its one array is never touched
    peaks, jobs = [], [Job(Threads(1)), Job(Threads(1))]
    for tolerance, job in zip((4e-5, 1e-5), jobs, strict=True):
        tracemalloc.start()
        plan([{**CLIQUET, "global_floor": 0}], tolerance=tolerance).run(job)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert jobs[1].done > 5 * jobs[0].done
    assert peaks[1] < 2 * peaks[0] < 60e6


def test_it_stops_when_cancelled():
    job = Job(Threads(2))
    threading.Timer(0.2, job.cancel).start()
    with pytest.raises(ouvol.OuvolError, match="stopped"):
        plan([NOTE], tolerance=1e-5).run(job)
