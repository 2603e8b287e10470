"""The [n - 2 / n] Pade approximants of exp(z), which take a time step of order 2n - 2.

    exp(z) ~ P(z) / Q(z)
    P(z) = sum over j <= n - 2 of C(n - 2, j) (2n - 2 - j)! z^j
    Q(z) = sum over j <= n of C(n, j) (2n - 2 - j)! (-z)^j

z is the step times the operator, so each of Q's n roots, the poles, takes one linear solve. The
approximants are L-stable (Ehle, 1973; Hairer and Wanner, Solving Ordinary Differential Equations
II, chapter IV): they damp every mode in the left half-plane, and remove the stiffest.
"""

import math

import numpy as np

# Orders 2 to 10. With more poles the factors are large and of both signs, and rounding grows.
FEWEST_POLES, MOST_POLES = 2, 6
_Factor = tuple[complex, complex, complex]


def _factors(poles: int) -> list[_Factor]:
    def roots(degree: int, sign: int) -> list[complex]:
        terms = [
            sign**j * math.comb(degree, j) * math.factorial(2 * poles - 2 - j)
            for j in range(degree + 1)
        ]
        polynomial = np.polynomial.Polynomial(terms)
        found = polynomial.roots()
        return sorted(found - polynomial(found) / polynomial.deriv()(found), key=lambda r: r.imag)

    paired = roots(poles, -1)
    plain = paired.pop(poles - poles // 2), paired.pop(poles // 2 - 1)
    pairs = zip(paired, roots(poles - 2, 1), strict=True)
    return [
        *((pole, 0, pole) for pole in plain),
        *((pole, pole / zero, pole * (1 - pole / zero)) for pole, zero in pairs),
    ]


def _paired(factors: list[_Factor]) -> list[_Factor]:
    """For real z, where the real part of one factor can stand for a conjugate pair."""
    rows = [factor for factor in factors if abs(factor[0].imag) < 1e-9]
    for pole, constant, residue in (factor for factor in factors if factor[0].imag > 1e-9):
        mirror = (constant + residue / (pole - pole.conjugate())).conjugate()
        rows.append((pole, abs(constant) ** 2, 2 * residue * mirror))
    return rows


# FACTORS[is z real, n] has rows (pole, constant, residue), then zeros. The approximant is the
# product of constant + residue / (pole - z), or for a real z that of their real parts.
FACTORS = np.zeros((2, MOST_POLES + 1, MOST_POLES, 3), complex)
for _poles in range(FEWEST_POLES, MOST_POLES + 1):
    FACTORS[0, _poles, :_poles] = _factors(_poles)
    FACTORS[1, _poles, : (_poles + 1) // 2] = _paired(_factors(_poles))


def poles_for(share: float, error: float) -> int:
    """For steps that are each this share of the time to go.

    The error for a real spectrum is about (share / 2) to the order.
    """
    order = math.log(error) / math.log(max(share / 2, 1e-300))
    return min(max(math.ceil(order / 2 + 1), FEWEST_POLES), MOST_POLES)
