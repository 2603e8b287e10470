"""How prices change with the model, on the grids and panels that gave them.

Lewis's integral is linear in the transform, so a difference of two prices is the integral of the
difference of their transforms. On shared grids the discretization error nearly cancels in it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ouvol.contracts.greeks import from_partials
from ouvol.methods.bumps import Bumps, bump_sizes, paced_time
from ouvol.methods.conditional import black_scholes_greeks
from ouvol.methods.fourier.jump_factor import JumpFactor, JumpSweep, JumpTransform
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Panel, Spectrum, Transform
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.quadrature import NODES
from ouvol.numerics.simd import Complexes, Floats

# As a share of each parameter's scale. Central differences then err by about its square.
_BUMP = 1e-4


class PanelOutline(NamedTuple):
    """A panel without its values."""

    start: float
    width: float
    level: int
    lives: int
    swept: tuple[float, float] | None = None

    @classmethod
    def of(cls, panel: Panel) -> "PanelOutline":
        return cls(panel.start, panel.width, panel.level, panel.lives, panel.swept)


def values_on(
    panel: Panel | PanelOutline, varied: Callable[[Floats, int, int], Complexes], level: int
) -> Complexes:
    """[model, life, node]. Pieces that were cut from one panel share its sweep."""
    u = panel.start + panel.width * NODES
    if panel.swept and isinstance(varied, JumpSweep):
        return varied.within(panel.swept, u, level, panel.lives)
    return varied(u, level, panel.lives)


def price_differences(
    transform: Transform,
    places: Sequence[PanelOutline],
    strikes: Strikes,
    models: Sequence[Dynamics],
    coarser: int,
) -> Floats:
    """[model, option]: each later model's price less the first's.

    They are solved `coarser` levels below those of the panels at `places`.
    """
    if not models[0].jumps and any(model.jumps for model in models):
        factor_of = functools.partial(JumpFactor, lives=strikes.lives)
        transform = JumpTransform(transform, models[0], factor_of)
    varied = transform.varied(models)

    def rows(place: PanelOutline) -> tuple[float, float, Complexes]:
        u = place.start + place.width * NODES
        values = values_on(place, varied, max(place.level - coarser, 1 - coarser))
        return place.start, place.width, (values[0] - values[1:]) / (u * u + 0.25)

    return strikes.integrate(len(models) - 1, map(rows, places))


def corrections(
    dynamics: Dynamics,
    spectrum: Spectrum,
    strikes: Strikes,
    start: float = 0.0,
    weight: Callable[[Floats], Complexes] | None = None,
    bumps: Sequence[str] = Bumps._fields,
) -> Floats:
    """What Lewis's integral adds to the control's value, and then to its partials, by option.

    The lives are from the `start`. Exact in the stock, and otherwise central differences.
    """
    all_sizes = bump_sizes(dynamics, start + float(strikes.lives[-1]), _BUMP)
    sizes = {name: getattr(all_sizes, name) for name in bumps}
    varied_by = {
        name: spectrum.transform.varied([dynamics.bumped(name, side) for side in (-size, size)])
        for name, size in sizes.items()
    }

    def rows(panel: Panel) -> tuple[float, float, Complexes]:
        u, integrand = panel.u, panel.integrand
        killing = u * u + 0.25
        table = [integrand, (0.5 + 1j * u) * integrand, -killing * integrand]
        for name, varied in varied_by.items():
            # The level below the panel's is already accurate, but for its slope in y.
            below, above = values_on(panel, varied, max(panel.level - (name != "y0"), 0))
            table.append((below - above) * (0.5 / (sizes[name] * killing)))
        return panel.start, panel.width, np.array(table) * (weight(u) if weight else 1.0)

    amounts = np.full((3 + len(all_sizes), strikes.options.size), np.nan)
    wanted = [0, 1, 2, *(3 + Bumps._fields.index(name) for name in sizes)]
    amounts[wanted] = strikes.integrate(len(wanted), map(rows, spectrum.panels))
    amounts[3] /= paced_time(dynamics, start + strikes.options.legs.life)
    return amounts


def greeks(
    dynamics: Dynamics,
    spectrum: Spectrum,
    strikes: Strikes,
    start: float = 0.0,
    bumps: Sequence[str] = Bumps._fields,
) -> Floats:
    options, amounts = strikes.options, corrections(dynamics, spectrum, strikes, start, bumps=bumps)
    correction, partials, by_life = amounts[0], amounts[1:], amounts[3]
    if len(dynamics.spans) == 1:
        # More of the same time cannot make an option cheaper.
        np.maximum(by_life, 0.0, out=by_life)
    held = np.zeros((len(Bumps._fields), options.size))
    control = black_scholes_greeks(options, spectrum.variances[strikes.places], held)
    return control + from_partials(options.legs, correction, partials)
