"""Rational stand-ins for exp(z): the [n - 2 / n] Pade approximants, of order 2n - 2.

They are L-stable, so they need no assumption on where an operator's spectrum lies.
"""

import math

import numpy as np

FEWEST_POLES, MOST_POLES = 2, 6


def _factors(poles: int) -> list[tuple[complex, complex, complex]]:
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


# FACTORS[n, :n] are rows (pole, kept, solved), and the product is of kept + solved / (pole - z).
FACTORS = np.zeros((MOST_POLES + 1, MOST_POLES, 3), complex)
for _poles in range(FEWEST_POLES, MOST_POLES + 1):
    FACTORS[_poles, :_poles] = _factors(_poles)


def poles_for(share: float, error: float) -> int:
    """For steps that are each this share of the time to go.

    The error for a real spectrum is about (share / 2) to the order.
    """
    order = math.log(error) / math.log(max(share / 2, 1e-300))
    return min(max(math.ceil(order / 2 + 1), FEWEST_POLES), MOST_POLES)
