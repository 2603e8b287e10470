"""Panels in u that are fine enough for the jumps, with no more sweeps than the diffusion needs.

Jumps change the transform over far shorter distances in u than a short life's diffusion does. So
the diffusion's integrand g is found first, on its own panels. Those are then cut into pieces, on
which g is interpolated and only the jumps' factor J is worked out:

    integrand = g J + (the control's v) (1 - J) / (u^2 + 1/4)
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ouvol.methods.fourier.jump_factor import JumpFactor, JumpTransform, interpolation
from ouvol.methods.fourier.lewis import Strikes
from ouvol.methods.fourier.spectrum import Panel, Spectrum
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.quadrature import NODES, TO_LEGENDRE, WEIGHTS
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Of the allowed error. The rest is for the pieces, which are far cheaper.
_DIFFUSION_SHARE = 0.7
# The first panel is cut towards u = 0 by this ratio, until it spans so many of J's finest scale.
_CUT_RATIO, _FIRST_SCALES = 2.5, 3.0
# A fit error below this share of a piece's integral is rounding.
_NOISE = 2e-14
# Limits on the pieces, for a J that never stops turning: their number, and their number times the
# options, among which a life counts as so many for its memory.
_FEW_PIECES, _MOST_PIECES, _MOST_ENTRIES, _LIFE_ENTRIES = 48, 1000, 3e7, 500


def first_cuts(width: float, factor: JumpFactor) -> Floats:
    """The edges inside a panel that starts at 0."""
    count = math.ceil(math.log(width / (_FIRST_SCALES * factor.finest_scale), _CUT_RATIO))
    return width * _CUT_RATIO ** np.arange(-max(count, 0), 0.0)


class Pieces(NamedTuple):
    starts: Floats
    widths: Floats
    values: Complexes  # [piece, life, node], of the transform
    integrands: Complexes
    errors: Floats  # [piece, life]
    noise: Floats  # the part of the errors that may be rounding

    @classmethod
    def of(
        cls,
        starts: Floats,
        widths: Floats,
        values: Complexes,
        integrands: Complexes,
        unchecked: Complexes,
        unseen: Floats,
    ) -> "Pieces":
        """`unchecked` is the part of the integrands whose error is wanted, and `unseen`
        [piece, life] is how far the transform may stray between the nodes."""
        fit_errors = np.abs(unchecked @ TO_LEGENDRE[:, -2:]).sum(axis=2)
        weights = 2 * np.arctan(2 * widths / (1 + 4 * starts * (starts + widths)))
        errors = widths[:, None] * fit_errors + weights[:, None] * unseen
        noise = _NOISE * widths[:, None] * (np.abs(unchecked) * WEIGHTS).sum(axis=2)
        return cls(starts, widths, values, integrands, errors, noise)


def refined_pieces(
    edges: Floats,
    evaluate: Callable[[Floats, Floats], Pieces],
    gain: Callable[[Floats], Floats],
    allowed: Floats,
    strikes: Strikes,
    job: Job,
) -> Pieces:
    """Halves pieces until each life's errors, times the `gain` at their ends, are `allowed`."""
    entries = strikes.options.size + _LIFE_ENTRIES * len(allowed)
    most = int(min(max(_MOST_ENTRIES / entries, _FEW_PIECES), _MOST_PIECES))
    pieces = evaluate(edges[:-1], np.diff(edges))
    while (room := most - len(pieces.starts)) > 0:
        job.check()
        errors = pieces.errors * (pieces.errors > pieces.noise)
        shares = errors * gain(pieces.starts + pieces.widths)[:, None] / allowed
        if not (is_over := shares.sum(axis=0) > 1).any():
            break
        # Of the pieces with more than an even share, the worst first.
        worst = shares[:, is_over].max(axis=1)
        count = np.count_nonzero(worst * len(worst) > 1)
        cut, kept = np.split(np.argsort(-worst, kind="stable"), [np.clip(count, 1, room // 2 + 1)])
        starts, halves = pieces.starts[cut], pieces.widths[cut] / 2
        new = evaluate(np.append(starts, starts + halves), np.tile(halves, 2))
        pieces = Pieces._make(
            np.concatenate([a[kept], b]) for a, b in zip(pieces, new, strict=True)
        )
    return pieces


class JumpSpectrum(Spectrum):
    """Its panels are the pieces. They are there once it is refined."""

    def __init__(
        self, diffusion: Spectrum, transform: JumpTransform, strikes: Strikes, job: Job
    ) -> None:
        self.transform, self.variances, self.panels = transform, diffusion.variances, []
        self._diffusion, self._factor = diffusion, transform.factor
        self._strikes, self._job = strikes, job
        diffusion.damp(self._factor.envelope)

    def refine(self, allowed: Floats, budget: float) -> Floats:
        diffusion, factor = self._diffusion, self._factor
        errors, swept = diffusion.refine(_DIFFUSION_SHARE * allowed, budget), diffusion.panels
        ends = [panel.start + panel.width for panel in swept]
        edges = np.array([0.0, *first_cuts(ends[0], factor), *ends])
        left = np.maximum(allowed - errors, (1 - _DIFFUSION_SHARE) * np.maximum(allowed, errors))
        gain = diffusion.error_gain
        pieces = refined_pieces(edges, self._evaluate, gain, left, self._strikes, self._job)
        parents, self.panels = np.searchsorted(ends, pieces.starts + pieces.widths / 2), []
        for i in np.argsort(pieces.starts).tolist():
            parent = swept[parents[i]]
            self.panels.append(
                parent._replace(
                    start=pieces.starts.item(i),
                    width=pieces.widths.item(i),
                    values=pieces.values[i, : parent.lives],
                    integrand=pieces.integrands[i, : parent.lives],
                    swept=(parent.start, parent.width),
                )
            )
        gains = gain(pieces.starts + pieces.widths)[:, None]
        rounding = math.pi * factor.rounding * factor.envelope(np.zeros(1))[:, 0]
        return np.asarray(errors + (gains * pieces.errors).sum(axis=0) + rounding)

    def _evaluate(self, starts: Floats, widths: Floats) -> Pieces:
        swept: list[Panel] = self._diffusion.panels
        outlines = np.array([(panel.start, panel.width, panel.lives) for panel in swept])
        parents = np.searchsorted(outlines[:, 0], starts + widths / 2) - 1
        first, width, lives = outlines[parents].T[:, :, None]
        known = np.zeros((len(swept), len(self.variances), len(NODES)), complex)
        for rows, panel in zip(known, swept, strict=True):
            rows[: panel.lives] = panel.integrand
        u = starts[:, None] + widths[:, None] * NODES
        integrands, killing = known[parents] @ interpolation((u - first) / width), u * u + 0.25
        is_served = (np.arange(len(self.variances)) < lives)[:, :, None]
        control = is_served * np.exp(-0.5 * self.variances[:, None] * killing[:, None])
        diffusion = control - integrands * killing[:, None]
        logs = self._factor.logs(u.ravel()).reshape(-1, *u.shape).swapaxes(0, 1)
        excess = np.expm1(logs)
        lost = excess / -killing[:, None]
        return Pieces.of(
            starts,
            widths,
            diffusion * (1 + excess),
            integrands * (1 + excess) + control * lost,
            diffusion * lost,
            self._factor.unseen(starts, widths).T * np.abs(diffusion).max(axis=2),
        )


def with_jumps(
    diffusion: Spectrum, dynamics: Dynamics, strikes: Strikes, job: Job, start: float = 0.0
) -> Spectrum:
    """The same spectrum, if the model has none. The strikes' lives are from the `start`."""
    if not dynamics.jumps:
        return diffusion
    factor_of = functools.partial(JumpFactor, lives=strikes.lives, start=start)
    transform = JumpTransform(diffusion.transform, dynamics, factor_of)
    return JumpSpectrum(diffusion, transform, strikes, job)
