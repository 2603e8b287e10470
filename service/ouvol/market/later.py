"""The market of a scenario, some time from now."""

from collections.abc import Callable
from typing import Any, Self

from ouvol.market.market import Market
from ouvol.wire.moments import Moment

# In years. A time this near to the later date is on it, but for rounding.
_INSTANT = 1e-12


class LaterMarket(Market):
    """Holds what theta does: the spot, and the zero rate and the carry to each date."""

    today: Market
    elapsed: float
    """In years."""
    mean_variance: Callable[[float], float]
    """The variance realised over the first so many of those years, per year."""

    @classmethod
    def of(cls, today: Market, elapsed: float, mean_variance: Callable[[float], float]) -> Self:
        fields: dict[str, Any] = vars(today) | {"valuation_time": today.valuation_time + elapsed}
        return cls.model_construct(
            **fields, today=today, elapsed=elapsed, mean_variance=mean_variance
        )

    def years_to(self, moment: Moment, field: str) -> float:
        years = super().years_to(moment, field)
        return years - self.elapsed if isinstance(moment, str) else years

    def has_reached(self, moment: Moment) -> bool:
        """Whether it came meanwhile. The moment is one that today's market has accepted."""
        return self.elapsed > 0 and self.years_to(moment, "") <= _INSTANT
