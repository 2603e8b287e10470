"""The limits on a request."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict

from ouvol.wire.errors import over_limit
from ouvol.wire.values import number, whole_number

Count = Annotated[int, whole_number(ge=1, le=10**15)]
Seconds = Annotated[float, number(gt=0, le=1e7)]
# The readers of expressions and of JSON chains recurse, so no setting may go beyond this.
DEEPEST = 100
# About twice a whole SPX chain. It limits options too, so that one request reprices any fit.
_MOST_QUOTES = 50_000


class Limits(BaseModel):
    """What one request may ask for."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    max_body_bytes: Count = 8 * 2**20
    """Size of a request's body, in bytes."""
    max_options: Count = _MOST_QUOTES
    """Number of options or positions in a request, or in one item of a batch."""
    max_batch_items: Count = 1_000
    """Number of requests in a batch."""
    max_quotes: Count = _MOST_QUOTES
    """Number of quotes in a calibration."""
    max_chain_rows: Count = 200_000
    """Number of rows in a chain's file. A call and a put side by side count as two."""
    max_chain_columns: Count = 200
    """Number of columns in a chain's file."""
    max_cell_length: Count = 4096
    """Length of a cell in a chain's file, in characters."""
    max_chain_depth: Annotated[int, whole_number(ge=1, le=DEEPEST)] = 32
    """Nesting of a chain in JSON, in levels."""
    max_chain_sheets: Count = 100
    """Number of sheets in a chain's workbook."""
    max_workbook_bytes: Count = 64 * 2**20
    """Size of a chain's workbook once inflated, in bytes."""
    max_periods: Count = 1_000
    """Number of periods in a model."""
    max_curve_points: Count = 1_000
    """Number of points in a market's curve."""
    max_dividends: Count = 1_000
    """Number of cash dividends in a market."""
    max_simulated_values: Count = 2_000_000
    """Number of paths x times in a simulation."""
    max_path_steps: Count = 2 * 10**10
    """Work in a request, batches and series summed, in path-steps."""
    max_expression_length: Count = 1000
    """Length of an expression, in characters."""
    max_expression_depth: Annotated[int, whole_number(ge=1, le=DEEPEST)] = 32
    """Nesting of an expression, in levels."""
    max_seconds: Seconds = 60.0
    """Deadline of a request over HTTP, queue included, in seconds."""
    max_stream_seconds: Seconds = 3600.0
    """Deadline of a streamed request, in seconds."""

    def require_affordable(self, cost: float, field: str, advice: str) -> None:
        if cost > self.max_path_steps:
            raise over_limit(
                field,
                f"this is {cost:.6g} path-steps of work, and the limit is "
                f"{self.max_path_steps:.6g}; {advice}",
            )
