"""Lewis's integral over u, which turns the transform into the prices of all strikes.

With F and K the discounted `forward` and `strike`, x = log(F / K), and the transform
v(u) = E[(S / its forward)^(1/2 + iu)], Lewis (2001) has

    call = F - sqrt(F K) / pi x Re integral from 0 to infinity of exp(iux) v / (u^2 + 1/4) du

Black-Scholes at a total variance w has v = exp(-(u^2 + 1/4) w / 2), and serves as control variate:

    time value = Black-Scholes + sqrt(F K) / pi x Re integral of exp(iux) g(u) du
    g = (Black-Scholes' v - v) / (u^2 + 1/4)

On each panel g is expanded in Legendre polynomials P_n, which are integrated against exp(iux)
exactly (a Filon-type rule): the integral of P_n(s) exp(ias) over [-1, 1] is 2 i^n j_n(a), with j_n
the spherical Bessel function. So the panels follow the model, however far out the strikes are.
"""

import math
from collections.abc import Iterable

import numpy as np

from ouvol.contracts.european import Europeans
from ouvol.market.black_scholes import one_time_value
from ouvol.methods.fourier.spectrum import Accuracy, Spectrum
from ouvol.numerics.bessel import spherical_bessels
from ouvol.numerics.jit import kernel
from ouvol.numerics.quadrature import ORDER, TO_LEGENDRE
from ouvol.numerics.simd import WIDTH, Complexes, Floats, Integers, load, splat, store, total

# Shares of the tolerance: for the integral, and for the paths of Y that leave the mesh.
INTEGRAL_SHARE, TRUNCATION_SHARE = 0.9, 0.02
# The integral's allowed error lies between rounding and the most at which its bound is reliable.
TIGHTEST_ERROR, LOOSEST_ERROR = 1e-15, 1e-4
# And so for the probability of those paths. A wide mesh is cheap, since Y's tails are Gaussian.
_LEAST_TRUNCATION, _MOST_TRUNCATION = 1e-30, 1e-8
# The real and imaginary parts of i^n.
_QUARTER_COSINES = np.resize([1.0, 0.0, -1.0, 0.0], ORDER)
_QUARTER_SINES = np.resize([0.0, 1.0, 0.0, -1.0], ORDER)


def truncation_within(allowed: float) -> float:
    return min(max(allowed, _LEAST_TRUNCATION), _MOST_TRUNCATION)


@kernel
def _add_panel(
    start: float,
    width: float,
    values: Floats,
    places: Integers,
    moneyness: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """values[row, life] are complex numbers by node, as pairs. They are overwritten with i^n times
    their Legendre coefficients: all the real parts, then all the imaginary."""
    for row in range(len(out)):
        for life in range(values.shape[1]):
            terms = values[row, life]
            for n in range(0, ORDER, WIDTH):
                real = imaginary = splat(0.0)
                for i in range(ORDER):
                    real += terms[2 * i] * load(TO_LEGENDRE, i * ORDER + n)
                    imaginary += terms[2 * i + 1] * load(TO_LEGENDRE, i * ORDER + n)
                cosines, sines = load(_QUARTER_COSINES, n), load(_QUARTER_SINES, n)
                store(work, n, real * cosines - imaginary * sines)
                store(work, ORDER + n, real * sines + imaginary * cosines)
            for n in range(0, 2 * ORDER, WIDTH):
                store(terms, n, load(work, n))
    for option in range(len(places)):
        life = places[option]
        if life >= values.shape[1]:
            continue
        x = moneyness[option]
        low, high = spherical_bessels(0.5 * width * x, work)
        angle = (start + 0.5 * width) * x
        cosine, sine = width * math.cos(angle), width * math.sin(angle)
        for row in range(len(out)):
            terms = values[row, life]
            real = load(terms, 0) * low + load(terms, WIDTH) * high
            imaginary = load(terms, ORDER) * low + load(terms, ORDER + WIDTH) * high
            out[row, option] += total(cosine * real - sine * imaginary)


@kernel
def _scale(rows: Floats, weights: Floats) -> None:
    for row in rows:
        for i in range(len(row)):
            row[i] *= weights[i]


@kernel
def _set_allowed_errors(
    forward: Floats, strike: Floats, places: Integers, tolerance: float, out: Floats
) -> float:
    """Lower each life's entry in `out` to what its options need. Returns the largest strike."""
    largest_strike = tolerance
    for i in range(len(forward)):
        # An option whose bounds are closer than the tolerance needs no accuracy at all.
        if min(forward[i], strike[i]) > tolerance:
            allowed = INTEGRAL_SHARE * tolerance * math.pi / math.sqrt(forward[i] * strike[i])
            out[places[i]] = max(min(out[places[i]], allowed), TIGHTEST_ERROR)
            largest_strike = max(largest_strike, strike[i])
    return largest_strike


@kernel
def _describe(forward: Floats, strike: Floats, moneyness: Floats, weights: Floats) -> None:
    for i in range(len(forward)):
        moneyness[i] = math.log(forward[i] / strike[i])
        weights[i] = math.sqrt(forward[i] * strike[i]) / math.pi


@kernel
def _add_controls(
    forward: Floats, strike: Floats, places: Integers, variances: Floats, out: Floats
) -> None:
    for i in range(len(out)):
        out[i] += one_time_value(forward[i], strike[i], math.sqrt(variances[places[i]]))


@kernel
def _add_errors(
    forward: Floats,
    strike: Floats,
    weights: Floats,
    places: Integers,
    integral: Floats,
    truncation: float,
    out: Floats,
) -> None:
    for i in range(len(out)):
        error = weights[i] * integral[places[i]] + strike[i] * truncation
        # No time value is more than either leg.
        out[i] += min(error, forward[i], strike[i])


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

        The values are overwritten.
        """
        out, work = np.zeros((rows, len(self.places))), np.empty(2 * ORDER)
        for start, width, values in integrands:
            pairs = np.ascontiguousarray(values).view(float)
            _add_panel(start, width, pairs, self.places, self._moneyness, work, out)
        _scale(out, self.weights)
        return out

    def time_values(self, spectrum: Spectrum) -> Floats:
        integrands = [(p.start, p.width, p.integrand[None].copy()) for p in spectrum.panels]
        values = self.integrate(1, integrands)[0]
        forward, strike = self.options.discounted_forward, self.options.discounted_strike
        _add_controls(forward, strike, self.places, spectrum.variances, values)
        return values

    def accuracy(self, tolerance: float) -> Accuracy:
        """What gives every option within its tolerance."""
        integral = np.array([LOOSEST_ERROR] * len(self.lives))
        legs = self.options.discounted_forward, self.options.discounted_strike
        strike = _set_allowed_errors(*legs, self.places, tolerance, integral)
        return Accuracy(integral, truncation_within(TRUNCATION_SHARE * tolerance / strike))

    def errors(self, integral: Floats, truncation: float) -> Floats:
        """Of the prices, from those of each life's integral and the probability left out."""
        forward, strike = self.options.discounted_forward, self.options.discounted_strike
        errors = self.options.rounding
        _add_errors(forward, strike, self.weights, self.places, integral, truncation, errors)
        return errors
