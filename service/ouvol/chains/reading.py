"""One reading of a file: what the caller said, what was assumed, and what must be asked."""

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from ouvol.chains.parameters import ChainParameters
from ouvol.wire.answers import Notice
from ouvol.wire.errors import FieldError, OuvolError, invalid, refusal
from ouvol.wire.explanations import shown
from ouvol.wire.limits import Limits

T = TypeVar("T")

_MOST_LISTED = 30
_ITEMS_BETWEEN_CHECKS = 1024


def listed(choices: Collection[str]) -> str:
    more = f" and {len(choices) - _MOST_LISTED:,} more" if len(choices) > _MOST_LISTED else ""
    return ", ".join(map(shown, sorted(choices)[:_MOST_LISTED])) + more


def unreadable(message: str) -> OuvolError:
    """For a fault that no parameter can mend."""
    return invalid("body", message)


class Reading:
    def __init__(self, given: ChainParameters, limits: Limits, check: Callable[[], None]) -> None:
        self.given, self.limits, self._check = given, limits, check
        self._warnings: dict[str, Notice] = {}
        self._if_used: dict[str, tuple[str, str]] = {}
        self._doubts: dict[str, str] = {}
        self._lines: dict[str, tuple[set[int], str]] = {}

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """The items, for as long as the answer is still wanted."""
        rest = iter(items)
        for first in rest:
            self._check()
            yield first
            yield from islice(rest, _ITEMS_BETWEEN_CHECKS)

    def warn(self, code: str, message: str) -> None:
        self._warnings[message] = Notice(code=code, message=message)

    def warn_once(self, code: str, message: str) -> None:
        """For an assumption that one example shows well enough."""
        self._warnings.setdefault(code, Notice(code=code, message=message))

    def warn_if_used(self, field: str, code: str, message: str) -> None:
        """For an assumption about a column that the request may turn out not to need."""
        self._if_used[field] = code, message

    def use(self, field: str) -> None:
        if field in self._if_used:
            self.warn(*self._if_used[field])

    def warn_of_line(self, code: str, line: int, message: str) -> None:
        """One warning stands for all the lines that share its code."""
        if code not in self._lines:
            self._lines[code] = set(), f"line {line}: {message}"
        self._lines[code][0].add(line)

    def first_fault(self, code: str) -> str | None:
        return self._lines[code][1] if code in self._lines else None

    def ask(self, parameter: str, message: str) -> None:
        """Reading goes on, so that one refusal can name all that is missing."""
        self._doubts.setdefault(parameter, message)

    def is_asking(self, *parameters: str) -> bool:
        return any(parameter in self._doubts for parameter in parameters)

    def require_no_doubts(self) -> None:
        if self._doubts:
            raise refusal("invalid_request", [FieldError(*doubt) for doubt in self._doubts.items()])

    def warnings(self) -> list[Notice]:
        found = list(self._warnings.values())
        for code, (lines, message) in self._lines.items():
            more = f" (and {len(lines) - 1:,} more like it)" if len(lines) > 1 else ""
            found.append(Notice(code=code, message=message + more))
        return found
