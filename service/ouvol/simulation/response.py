"""The simulation response. Its arrays are NumPy's, and become lists only as they are written."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from pydantic_core import to_json

from ouvol.numerics.simd import Floats
from ouvol.wire.tables import AnswerTable, TabularResponse

_BY_PATH = ("stock", "y", "volatility")
# Of an array, written at once. That holds the GIL for about a millisecond.
_PIECE_VALUES = 8192


def _as_array(given: Any) -> Floats:
    return np.asarray(given, float)


_ByTime = Annotated[
    Floats,
    PlainValidator(_as_array, json_schema_input_type=list[float]),
    PlainSerializer(lambda array: array.tolist(), return_type=list[float]),
]
_ByPathAndTime = Annotated[
    Floats,
    PlainValidator(_as_array, json_schema_input_type=list[list[float]]),
    PlainSerializer(lambda array: array.tolist(), return_type=list[list[float]]),
]


def _json_rows(table: Floats) -> bytes:
    """As [1,2],[3,4]. It is cut from one list, since many short ones keep the collector busy."""
    text, width = np.frombuffer(to_json(table.ravel().tolist()), np.uint8).copy(), table.shape[1]
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord(";")
    return text.tobytes().replace(b";", b"],[")


class SimulationResponse(TabularResponse):
    """Independent paths under the pricing measure. In Python, the lists are NumPy arrays."""

    times: _ByTime
    """In years on the clock of `valuation_time`."""
    seed: int
    """The integer that repeats these paths."""
    stock: _ByPathAndTime
    """[path][time], in currency. On an ex-dividend date it is after the drop."""
    y: _ByPathAndTime
    """[path][time], in the units that sigma reads."""
    volatility: _ByPathAndTime
    """[path][time]: level x sigma(Y), an annual decimal with sigma's sign, and without the jumps.
    At the end of one of the model's periods, the level is that of the period that ends."""

    def _pieces(self) -> Iterator[slice]:
        """Of the paths."""
        size = _PIECE_VALUES // len(self.times) + 1
        return (slice(first, first + size) for first in range(0, len(self.stock), size))

    def json_pieces(self) -> Iterator[bytes]:
        yield self.model_dump_json(exclude=set(_BY_PATH)).encode().removesuffix(b"}")
        for name in _BY_PATH:
            yield b',"%s":[' % name.encode()
            for paths in self._pieces():
                rows = _json_rows(getattr(self, name)[paths])
                yield b"," + rows if paths.start else rows
            yield b"]"
        yield b"}"

    def _rows(self) -> Iterator[tuple[float, ...]]:
        times, indices = self.times.tolist(), np.arange(len(self.stock))
        for paths in self._pieces():
            figures = (getattr(self, name)[paths].ravel().tolist() for name in _BY_PATH)
            some = indices[paths]
            yield from zip(
                some.repeat(len(times)).tolist(), times * len(some), *figures, strict=True
            )

    def table(self) -> AnswerTable:
        return AnswerTable(["path", "time", *_BY_PATH], self._rows(), is_numeric=True)
