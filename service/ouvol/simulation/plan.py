"""How a simulation request is answered: read its times, choose the steps, and draw the paths."""

import numpy as np

from ouvol.methods.interface import seed_or_draw
from ouvol.methods.paths import jumps
from ouvol.methods.paths.steps import StepGrid
from ouvol.model.dynamics import Dynamics
from ouvol.model.reach import require_priceable
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import round_up
from ouvol.pricing.notices import model_notices
from ouvol.runtime.job import Job
from ouvol.simulation.blocks import PathSource, path_cost
from ouvol.simulation.request import SimulationRequest
from ouvol.simulation.response import SimulationResponse
from ouvol.simulation.times import AskedTimes, read_times
from ouvol.wire.answers import Notice
from ouvol.wire.errors import over_limit, unpriceable
from ouvol.wire.limits import Limits

# Of the steps. An option's bias is then well within the standard error of the most paths that the
# default limit allows; scripts/simulation_bias.py measures it.
RESOLUTION = 16
# In path-steps: setting up, reading a time, and writing one path's figures at one time.
_FIRST_COST, _TIME_COST, _WRITING_COST = 5e5, 5e3, 400.0
# Tabulating the numbers of jumps, for each entry that a path passes. It counts for memory too.
_TABLE_COST = 1e4


class SimulationPlan:
    def __init__(self, request: SimulationRequest, limits: Limits) -> None:
        self._request, self._seed = request, seed_or_draw(request.seed)
        market, paths, asked = request.market, request.paths, AskedTimes.of(request)
        if (values := paths * asked.size) > limits.max_simulated_values:
            raise over_limit(
                "paths",
                f"{paths:,} at {asked.size:,} times make {values:,} values, and the limit is "
                f"{limits.max_simulated_values:,}; split the request, with a seed for each part",
            )
        self._times = read_times(request, asked)
        dates = self._times.dates
        self._dynamics = dynamics = Dynamics.of(request.model, market.years_to).until(dates[-1])
        self._steps = StepGrid.of(dynamics, dates, RESOLUTION)
        self.cost = _FIRST_COST + market.cost + _TIME_COST * len(dates) + _WRITING_COST * values
        self.cost += round_up(paths, LANES) * path_cost(dynamics, self._steps)
        if dynamics.jumps:
            counts = jumps.expected_counts(dynamics.jumps, dates)
            self.cost += _TABLE_COST * jumps.search_length(counts)
        limits.require_affordable(self.cost, "paths", "ask for fewer paths, or a shorter time")

    def run(self, job: Job) -> SimulationResponse:
        request, times, dynamics = self._request, self._times, self._dynamics
        require_priceable(dynamics, float(times.dates[-1]))
        source = PathSource.of(dynamics, self._steps, times.forwards, self._seed)
        stock, y, volatility = (np.empty((request.paths, len(times.dates))) for _ in range(3))
        done = 0
        for block in job.map(source.blocks(request.paths)):
            rows = slice(done, done := done + len(block[0]))
            stock[rows], y[rows], volatility[rows] = block
        if times.dates[0] == 0:
            stock[:, 0] = request.market.spot  # to the last digit, whatever the dividends
        if not np.isfinite(stock.max()):
            raise unpriceable("market", "the stock overflows on some path; check the rates")
        return SimulationResponse(
            times=times.on_clock,
            seed=self._seed,
            stock=stock,
            y=y,
            volatility=volatility,
            warnings=[*times.warnings, *model_notices(dynamics), *self._step_notices()],
        )

    def _step_notices(self) -> list[Notice]:
        dynamics, steps = self._dynamics, self._steps
        if dynamics.formula.is_constant or not steps.total or steps.finer(dynamics):
            return []
        message = (
            f"model: volatility moves so fast that a path's {steps.total:,} steps, about the most "
            "that it can have, may bias the stock; Y is exact"
        )
        return [Notice(code="coarse_time_step", message=message)]
