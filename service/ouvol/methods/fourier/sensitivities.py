"""How prices change with the model, on the grids and panels that gave them."""

from collections.abc import Sequence

import numpy as np

from ouvol.contracts.greeks import from_partials
from ouvol.methods.bumps import Bumps, bump_sizes, paced_time
from ouvol.methods.conditional import certain_greeks
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Panel, Spectrum, Transform
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Complexes, Floats


def _resampled(transform: Transform, panel: Panel, coarser: bool = True) -> Complexes:
    """The level below a panel's last is already accurate."""
    return transform(panel.u, max(panel.level - coarser, 0), panel.lives)


def changes(spectrum: Spectrum, strikes: Strikes, nearby: Sequence[Dynamics]) -> Floats:
    """Of the prices, [model, option]."""
    others = [spectrum.transform.varied(dynamics) for dynamics in nearby]

    def rows(panel: Panel) -> Complexes:
        before = _resampled(spectrum.transform, panel)
        return (before - [_resampled(other, panel) for other in others]) / (panel.u**2 + 0.25)

    return strikes.integrate(len(others), ((p, rows(p)) for p in spectrum.panels if others))


def greeks(dynamics: Dynamics, spectrum: Spectrum, strikes: Strikes) -> Floats:
    """Exact in the spot and rates. Otherwise central differences."""
    options, sizes = strikes.options, bump_sizes(dynamics, float(strikes.lives[-1]), 1e-4)
    sides = {
        name: [spectrum.transform.varied(dynamics.bumped(name, side)) for side in (-size, size)]
        for name, size in sizes._asdict().items()
    }

    def rows(panel: Panel) -> Complexes:
        integrand, killing = panel.integrand, panel.u**2 + 0.25
        table = [integrand, (0.5 + 1j * panel.u) * integrand, -killing * integrand]
        for (name, pair), size in zip(sides.items(), sizes, strict=True):
            # The coarser level's slope in y is the one thing not within the tolerance.
            below, above = (_resampled(side, panel, coarser=name != "y0") for side in pair)
            table.append((below - above) * (0.5 / (size * killing)))
        return np.array(table)

    amounts = strikes.integrate(3 + len(sizes), ((p, rows(p)) for p in spectrum.panels))
    correction, partials, by_life = amounts[0], amounts[1:], amounts[3]
    by_life /= paced_time(dynamics, options.legs.life)
    if len(dynamics.spans) == 1:
        # More of the same time cannot make an option cheaper.
        np.maximum(by_life, 0.0, out=by_life)
    held = np.zeros((len(Bumps._fields), options.size))
    control = certain_greeks(options, spectrum.variances[strikes.places], held)
    return control + from_partials(options.legs, correction, partials)
