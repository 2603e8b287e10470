"""Lewis's integral over u, which turns the transform into the prices of all strikes.

    time value = Black-Scholes + sqrt(stock cash) / pi x Re integral exp(iux) g(u) du
    g = (Black-Scholes' transform - v) / (u^2 + 1/4)

with x = log(stock / cash). g is interpolated on panels, and each polynomial is integrated against
exp(iux) exactly (Filon's idea). So the panels follow the model, however far out the strikes are.
"""

import math
from collections.abc import Iterable

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import one_time_value
from ouvol.methods.fourier.spectrum import Accuracy, Spectrum
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.quadrature import ORDER, TO_LEGENDRE
from ouvol.numerics.simd import WIDTH, Complexes, Floats, Integers, load, splat, store


@inline
def _spherical_bessels(x: float, out: Floats) -> None:
    """j_0(x) to j_15(x), for x >= 0."""
    if x < 1e-8:
        out.fill(0.0)
        out[0], out[1] = 1.0, x / 3
        return
    inverse = 1 / x
    first = math.sin(x) * inverse
    second = (first - math.cos(x)) * inverse if x > 0.1 else 0.0
    if x > ORDER:
        out[0], out[1] = first, second
        for n in range(1, ORDER - 1):
            out[n + 1] = (2 * n + 1) * inverse * out[n] - out[n - 1]
        return
    # Upwards the recurrence is unstable here, so run it downwards and rescale (Miller).
    above, current = 0.0, 1e-150
    for n in range(ORDER + 6 + int(1.4 * x), 0, -1):
        above, current = current, (2 * n + 1) * inverse * current - above
        if n <= ORDER:
            out[n - 1] = current
    scale = first / out[0] if abs(first) > abs(second) else second / out[1]
    for n in range(ORDER):
        out[n] *= scale


@kernel
def _add_panel(
    start: float,
    width: float,
    values: Complexes,
    places: Integers,
    moneyness: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Overwrites values[row, life, node] with their Legendre coefficients."""
    for row in range(len(out)):
        for life in range(values.shape[1]):
            terms = values[row, life]
            for n in range(0, ORDER, WIDTH):
                real = imaginary = splat(0.0)
                for i in range(ORDER):
                    real += terms[i].real * load(TO_LEGENDRE, i * ORDER + n)
                    imaginary += terms[i].imag * load(TO_LEGENDRE, i * ORDER + n)
                store(work[0], n, real)
                store(work[1], n, imaginary)
            for n in range(ORDER):
                terms[n] = complex(work[0, n], work[1, n])
    bessels = work[0]
    for option in range(len(places)):
        life = places[option]
        if life >= values.shape[1]:
            continue
        x = moneyness[option]
        _spherical_bessels(0.5 * width * abs(x), bessels)
        angle = (start + 0.5 * width) * x
        phase = width * complex(math.cos(angle), math.sin(angle))
        quarter_turn = complex(0, math.copysign(1, x))
        for row in range(len(out)):
            terms, even, odd = values[row, life], 0j, 0j
            for n in range(0, ORDER, 4):
                even += terms[n] * bessels[n] - terms[n + 2] * bessels[n + 2]
                odd += terms[n + 1] * bessels[n + 1] - terms[n + 3] * bessels[n + 3]
            out[row, option] += (phase * (even + quarter_turn * odd)).real


@kernel
def _scale(rows: Floats, weights: Floats) -> None:
    for row in rows:
        for i in range(len(row)):
            row[i] *= weights[i]


@kernel
def _allow(stock: Floats, cash: Floats, places: Integers, tolerance: float, out: Floats) -> float:
    """Lower each life's allowance in `out` to what its options need. Returns the largest cash."""
    largest_cash = tolerance
    for i in range(len(stock)):
        # An option whose bounds are closer than the tolerance needs no accuracy at all.
        if min(stock[i], cash[i]) > tolerance:
            allowed = 0.9 * tolerance * math.pi / math.sqrt(stock[i] * cash[i])
            out[places[i]] = max(min(out[places[i]], allowed), 1e-15)
            largest_cash = max(largest_cash, cash[i])
    return largest_cash


@kernel
def _describe(stock: Floats, cash: Floats, moneyness: Floats, weights: Floats) -> None:
    for i in range(len(stock)):
        moneyness[i] = math.log(stock[i] / cash[i])
        weights[i] = math.sqrt(stock[i] * cash[i]) / math.pi


@kernel
def _add_controls(
    stock: Floats, cash: Floats, places: Integers, variances: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        out[i] += one_time_value(stock[i], cash[i], math.sqrt(variances[places[i]]))


@kernel
def _add_errors(
    stock: Floats,
    cash: Floats,
    weights: Floats,
    places: Integers,
    integral: Floats,
    truncation: float,
    out: Floats,
) -> None:
    for i in range(len(out)):
        error = weights[i] * integral[places[i]] + cash[i] * truncation
        # No time value is more than either leg.
        out[i] += min(error, stock[i], cash[i])


class Strikes:
    """Options as the integral sees them."""

    def __init__(self, options: Europeans) -> None:
        self.options = options
        self.lives, self.places = options.distinct_lives
        # The weights turn the integral into money.
        self._moneyness, self.weights = np.empty(options.size), np.empty(options.size)
        _describe(
            options.discounted_forward, options.discounted_strike, self._moneyness, self.weights
        )

    def integrate(self, rows: int, integrands: Iterable[tuple[float, float, Complexes]]) -> Floats:
        """From each panel's start, width and values [row, life, node], to money [row, option].

        It spoils the values.
        """
        out, work = np.zeros((rows, len(self.places))), np.empty((2, ORDER))
        for start, width, values in integrands:
            _add_panel(start, width, values, self.places, self._moneyness, work, out)
        _scale(out, self.weights)
        return out

    def time_values(self, spectrum: Spectrum) -> Floats:
        integrands = [(p.start, p.width, p.integrand[None].copy()) for p in spectrum.panels]
        values = self.integrate(1, integrands)[0]
        stock, cash = self.options.discounted_forward, self.options.discounted_strike
        _add_controls(stock, cash, self.places, spectrum.variances, values)
        return values

    def accuracy(self, tolerance: float) -> Accuracy:
        """What gives every option within its tolerance."""
        integral = np.array([1e-4] * len(self.lives))
        cash = _allow(
            self.options.discounted_forward,
            self.options.discounted_strike,
            self.places,
            tolerance,
            integral,
        )
        return Accuracy(integral, min(max(0.02 * tolerance / cash, 1e-30), 1e-8))

    def errors(self, integral: Floats, truncation: float) -> Floats:
        """Of the prices, from those of each life's integral and the probability left out."""
        stock, cash, errors = (
            self.options.discounted_forward,
            self.options.discounted_strike,
            self.options.rounding,
        )
        _add_errors(stock, cash, self.weights, self.places, integral, truncation, errors)
        return errors
