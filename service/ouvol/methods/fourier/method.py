"""Prices, error bounds and Greeks from the transform."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.contracts.greeks import from_partials
from ouvol.market import black_scholes
from ouvol.methods import deterministic
from ouvol.methods.bumps import Dynamics, bump_sizes
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier import lewis
from ouvol.methods.fourier.elements import Elements
from ouvol.methods.fourier.schobel_zhu import ClosedForm
from ouvol.methods.fourier.spectrum import Accuracy, Complexes, Spectrum, Transform
from ouvol.methods.interface import Method, Order, Outcome, Tolerance
from ouvol.model.process import Model
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job

DEFAULT_TOLERANCE = 1e-8
# In path-steps: the most that a maturity may take, and each option's share.
_MOST_WORK, _OPTION_COST = 1e9, 1e3
_NEGLIGIBLE_VARIANCE = 1e-28


class Fourier(Method):
    """Deterministic, for every sigma. It refines itself until the tolerance is met."""

    kind: Literal["fourier"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-8 x spot."""

    def plan(self, order: Order) -> "FourierPlan":
        order.require_no_series(self.kind)
        return FourierPlan(order, self.tolerance or DEFAULT_TOLERANCE * order.options.spot)


def _solver(model: Model) -> ClosedForm | Elements:
    return ClosedForm(model) if model.sigma.kind == "schobel_zhu" else Elements(model)


def converge(
    model: Model,
    expiry: Europeans,
    variance: float,
    tolerance: float,
    budget: float,
    job: Job,
    rough: bool = False,
) -> tuple[Transform, Spectrum]:
    """The transform, on panels that give every option of the expiry within the tolerance.

    If `rough`, the equation is solved at the coarsest level only, and its error goes unchecked.
    """
    weight, largest_cash = lewis.largest_stakes(expiry.stock, expiry.cash, tolerance)
    allowed = min(max(0.9 * tolerance / weight, 1e-15), 1e-4)
    truncation = min(max(0.02 * tolerance / largest_cash, 1e-30), 1e-8)
    transform = _solver(model).transform(expiry.life, Accuracy(allowed, truncation, rough), job)
    spectrum = Spectrum(transform, variance)
    spectrum.refine(allowed, min(budget, _MOST_WORK))
    return transform, spectrum


def values_and_changes(
    transform: Transform, spectrum: Spectrum, expiry: Europeans, nearby: Sequence[Model] = ()
) -> tuple[Floats, Floats]:
    """Time values, and their changes [model, option] to nearby models, on the same grids."""
    panels = spectrum.panels
    rows: list[Any] = [[panel.integrand for panel in panels]]
    if nearby:
        before, killing = spectrum.resample(transform), spectrum.u**2 + 0.25
        others = (transform.varied(Dynamics.of(m, expiry.life), m.sigma.formula) for m in nearby)
        rows += [(before - spectrum.resample(other)) / killing for other in others]
    amounts = lewis.integrate(panels, rows, expiry)
    control = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(spectrum.variance))
    return control + amounts[0], amounts[1:]


def _greeks(model: Model, expiry: Europeans, transform: Transform, spectrum: Spectrum) -> Floats:
    """Exact in the spot and rates. Otherwise central differences with mesh and panels held."""
    panels, base = spectrum.panels, Dynamics.of(model, expiry.life)
    u = spectrum.u
    integrand, killing = np.array([panel.integrand for panel in panels]), u * u + 0.25
    rows = [integrand, (0.5 + 1j * u) * integrand, -killing * integrand]

    def values(name: str, size: float) -> Complexes:
        # The coarser level's slope in y is the one thing not within the tolerance.
        bumped = transform.varied(base.bumped(name, size), model.sigma.formula)
        return spectrum.resample(bumped, coarser=name != "y0")

    for name, size in bump_sizes(model, expiry.life, 1e-4)._asdict().items():
        fall = values(name, -size) - values(name, size)
        rows.append(fall / (2 * size * killing))
    correction, *partials = lewis.integrate(panels, rows, expiry)
    fixed_variance = np.zeros(len(Dynamics._fields))
    control = deterministic.black_scholes_greeks(expiry, spectrum.variance, fixed_variance)
    return control + from_partials(expiry.legs, correction, np.array(partials))


def maturity_cost(model: Model, expiry: Europeans, greeks: bool) -> float:
    if deterministic.applies(model, expiry):
        return deterministic.cost(model, greeks)
    return (_solver(model).cost + _OPTION_COST * expiry.size) * (1 + 4 * greeks)


class _Maturity(NamedTuple):
    model: Model
    tolerance: float
    greeks: bool
    spare: float
    expiry: Europeans
    cost: float

    def run(self, job: Job) -> Estimate:
        model, expiry = self.model, self.expiry
        if deterministic.applies(model, expiry):
            return deterministic.estimate(model, expiry, self.greeks)
        variance = _solver(model).mean_variance(expiry.life)
        if variance < _NEGLIGIBLE_VARIANCE:
            bound = np.minimum(expiry.stock * math.sqrt(variance), expiry.largest_time_value)
            estimate = deterministic.estimate(model, expiry, self.greeks)
            return estimate._replace(error=bound + expiry.rounding)
        budget = (self.cost + self.spare) / (1 + 4 * self.greeks)
        transform, spectrum = converge(model, expiry, variance, self.tolerance, budget, job)
        error = expiry.rounding
        lewis.add_price_errors(
            expiry.stock, expiry.cash, spectrum.error, transform.truncation, error
        )
        return Estimate(
            values_and_changes(transform, spectrum, expiry)[0],
            variance / expiry.legs.life,
            error=error,
            greeks=_greeks(model, expiry, transform, spectrum) if self.greeks else None,
        )


class FourierPlan:
    costly_field = "options"

    def __init__(self, order: Order, tolerance: float) -> None:
        self._order, self._tolerance = order, tolerance
        self._expiries = order.options.by_life()
        self._costs = [maturity_cost(order.model, e.options, order.greeks) for e in self._expiries]
        self.cost = sum(self._costs)

    def run(self, job: Job, spare: float) -> Outcome:
        order, tolerance, share = self._order, self._tolerance, spare / len(self._expiries)
        tasks = [
            _Maturity(order.model, tolerance, order.greeks, share, expiry.options, cost)
            for expiry, cost in zip(self._expiries, self._costs, strict=True)
        ]
        estimate = gather(list(job.map(tasks)), [expiry.positions for expiry in self._expiries])
        return Outcome(estimate, Fourier(kind="fourier", tolerance=tolerance), tolerance)
