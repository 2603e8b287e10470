"""Prices, error bounds and Greeks from the transform."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ouvol.market import black_scholes
from ouvol.market.market import Expiry
from ouvol.methods import deterministic, greeks
from ouvol.methods.estimate import Estimate, Tolerance
from ouvol.methods.fourier import lewis
from ouvol.methods.fourier.elements import ElementTransform
from ouvol.methods.fourier.schobel_zhu import SchobelZhuTransform, integrated_square
from ouvol.methods.fourier.spectrum import Complexes, Spectrum, Transform
from ouvol.methods.greeks import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.model.process import Model
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.values import Value

DEFAULT_TOLERANCE = 1e-8
# In path-steps: a typical maturity, the most that one may take, and each option's share.
_TYPICAL_COST, _CLOSED_FORM_COST, _MOST_WORK, _OPTION_COST = 2e6, 1.5e5, 1e9, 1e3
_NEGLIGIBLE_VARIANCE = 1e-28


class Fourier(Value):
    """Deterministic, for every sigma. It refines itself until the tolerance is met."""

    kind: Literal["fourier"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-8 x spot."""


def mean_variance(model: Model, life: float) -> float:
    if model.sigma.kind == "schobel_zhu":
        return integrated_square(life, model.y0, model.alpha, model.k, model.mean)
    return integrated_variance(model, life).value


def converge(
    model: Model,
    expiry: Expiry,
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
    transform: Transform
    if model.sigma.kind == "schobel_zhu":
        transform = SchobelZhuTransform(Dynamics.of(model, expiry.life))
    else:
        truncation = min(max(0.02 * tolerance / largest_cash, 1e-30), 1e-8)
        transform = ElementTransform(model, expiry.life, allowed, truncation, job, rough)
    spectrum = Spectrum(transform, variance)
    spectrum.refine(allowed, min(budget, _MOST_WORK))
    return transform, spectrum


def values_and_changes(
    transform: Transform, spectrum: Spectrum, expiry: Expiry, nearby: Sequence[Model] = ()
) -> tuple[Floats, Floats]:
    """Time values, and their changes [model, option] to nearby models, on the same grids."""
    panels = spectrum.panels
    rows: list[Any] = [[panel.integrand for panel in panels]]
    if nearby:
        before, killing = spectrum.resample(transform), spectrum.u**2 + 0.25
        rows += [(before - spectrum.resample(transform.with_model(m))) / killing for m in nearby]
    amounts = lewis.integrate(panels, rows, expiry)
    control = black_scholes.time_value(expiry.stock, expiry.cash, math.sqrt(spectrum.variance))
    return control + amounts[0], amounts[1:]


def _greeks(model: Model, expiry: Expiry, transform: Transform, spectrum: Spectrum) -> Floats:
    """Exact in the spot and rates. Otherwise central differences with mesh and panels held."""
    panels, base = spectrum.panels, transform.dynamics
    u = spectrum.u
    integrand, killing = np.array([panel.integrand for panel in panels]), u * u + 0.25
    rows = [integrand, (0.5 + 1j * u) * integrand, -killing * integrand]

    def values(name: str, size: float) -> Complexes:
        # The coarser level's slope in y is the one thing not within the tolerance.
        return spectrum.resample(transform, base.bumped(name, size), coarser=name != "y0")

    for name, size in greeks.bump_sizes(model, expiry.life, 1e-4)._asdict().items():
        fall = values(name, -size) - values(name, size)
        rows.append(fall / (2 * size * killing))
    correction, *partials = lewis.integrate(panels, rows, expiry)
    fixed_variance = np.zeros(len(Dynamics._fields))
    control = deterministic.black_scholes_greeks(expiry, spectrum.variance, fixed_variance)
    return control + greeks.from_partials(expiry, correction, np.array(partials))


def maturity_cost(model: Model, expiry: Expiry, greeks: bool) -> float:
    if deterministic.applies(model, expiry):
        return deterministic.cost(model, greeks)
    is_closed = model.sigma.kind == "schobel_zhu"
    solves = _CLOSED_FORM_COST if is_closed else _TYPICAL_COST + deterministic.cost(model, False)
    return (solves + _OPTION_COST * len(expiry.cash)) * (1 + 4 * greeks)


class _Maturity(NamedTuple):
    model: Model
    tolerance: float
    greeks: bool
    spare: float
    expiry: Expiry
    cost: float

    def run(self, job: Job) -> Estimate:
        model, expiry = self.model, self.expiry
        if deterministic.applies(model, expiry):
            return deterministic.estimate(model, expiry, self.greeks)
        variance = mean_variance(model, expiry.life)
        if variance < _NEGLIGIBLE_VARIANCE:
            bound = np.minimum(expiry.stock * math.sqrt(variance), expiry.largest_time_value)
            estimate = deterministic.estimate(model, expiry, self.greeks)
            return estimate._replace(error=bound + expiry.rounding)
        budget = (self.cost + self.spare) / (1 + 4 * self.greeks)
        transform, spectrum = converge(model, expiry, variance, self.tolerance, budget, job)
        error = expiry.rounding.copy()
        lewis.add_price_errors(
            expiry.stock, expiry.cash, spectrum.error, transform.truncation, error
        )
        return Estimate(
            values_and_changes(transform, spectrum, expiry)[0],
            variance / expiry.life,
            error=error,
            greeks=_greeks(model, expiry, transform, spectrum) if self.greeks else None,
        )


class FourierPlan:
    def __init__(
        self, model: Model, expiries: Sequence[Expiry], tolerance: float, greeks: bool
    ) -> None:
        self._shared = model, tolerance, greeks
        self._costed = [(expiry, maturity_cost(model, expiry, greeks)) for expiry in expiries]
        self.cost = sum(cost for _, cost in self._costed)

    def run(self, job: Job, spare: float) -> list[Estimate]:
        share = spare / len(self._costed)
        return list(job.map([_Maturity(*self._shared, share, *pair) for pair in self._costed]))
