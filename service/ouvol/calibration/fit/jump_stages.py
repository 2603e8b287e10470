"""The way to a fit with jumps.

It starts from typical jumps and a rough fit without them, and aims at the whole chain. The jumps'
intensities first move smoothly in time, and are then freed for each expiry if the quotes are many.
"""

import numpy as np

from ouvol.calibration.fit.budget import Budget
from ouvol.calibration.fit.objective import Objective
from ouvol.calibration.fit.pricer import Precision
from ouvol.calibration.fit.stages import (
    Fit,
    FitStage,
    anchored,
    fit_to,
    minimised,
    rough_fit,
    with_levels,
)
from ouvol.calibration.fit.trust_region import StoppingRule
from ouvol.calibration.parameters.jump_structure import MOST_JUMPS, JumpStructure, typical_jumps
from ouvol.calibration.parameters.space import ModelSpace
from ouvol.calibration.parameters.term_structure import knot_times, middles_of
from ouvol.calibration.quotes.targets import Targets
from ouvol.model.jumps import Jumps
from ouvol.numerics.simd import Floats

# The first stage only has to find the jumps' sizes roughly.
_SMOOTH = FitStage(
    Precision(1e-2, -1, 2), StoppingRule(7, least_reduction=1e-2, jacobian_reach=0.3)
)
# Hundreds of parameters can always win a little more, which no price would show.
_FINAL = FitStage(
    Precision(2e-3, 0, 2),
    StoppingRule(60, least_reduction=3e-3, jacobian_reach=0.3, worth_a_jacobian=1e-2),
)
# A refit starts near its minimum. What is left after a step is mostly noise in the quotes.
_REFIT = FitStage(_FINAL.precision, _FINAL.rule._replace(worth_a_jacobian=3e-2))
# Strikes of each expiry in the two stages. Neighbours on a dense smile say nearly the same.
_FEW_STRIKES, _MANY_STRIKES = 24, 150
# A jump has three numbers, and takes five quotes for each. To vary in time, it takes so many
# strikes of a typical expiry.
_QUOTES_PER_JUMP, _STRIKES_PER_JUMP = 15, 4


def jumps_carried(targets: Targets) -> int:
    """As many as the quotes can carry."""
    return min(
        sum(smile.distinct_strikes for smile in targets.smiles) // _QUOTES_PER_JUMP, MOST_JUMPS
    )


def fit_with_jumps(plain: ModelSpace, whole_chain: Targets, budget: Budget) -> Fit:
    """`plain` is the space of a fit without jumps. When the budget runs out, this is the best fit
    so far."""
    lives, volatility = whole_chain.lives, float(np.median(whole_chain.at_the_money))
    ends = lives if plain.periods else lives[-1:]
    earlier = plain.earlier_jumps
    jumps = earlier or typical_jumps(jumps_carried(whole_chain), volatility)
    strikes = np.median([smile.distinct_strikes for smile in whole_chain.smiles])
    may_vary = (
        plain.periods and plain.periods.varying and strikes >= _STRIKES_PER_JUMP * len(jumps.means)
    )

    def space(near: Jumps, knots: Floats) -> ModelSpace:
        structure = JumpStructure(near, ends, knots if may_vary else ends[-1:], volatility)
        return plain.with_jumps(structure, whole_chain)

    values = plain.earlier or rough_fit(plain, budget)
    if earlier is None:
        smooth = space(jumps, knot_times(ends))
        objective = Objective(smooth, whole_chain.thinned(_FEW_STRIKES), _SMOOTH.precision, budget)
        start = with_levels(objective, values | smooth.jump_start)
        values = minimised(objective, start, smooth.held, _SMOOTH.rule).best.values
        jumps = objective.dynamics(values).jumps or jumps
    free, stage = space(jumps, middles_of(ends)), _REFIT if earlier and plain.periods else _FINAL
    fitted = fit_to(
        free, whole_chain.thinned(_MANY_STRIKES), values | free.jump_start, stage, budget
    )
    return anchored(fitted, stage, budget)
