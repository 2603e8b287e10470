"""One reading of a file: what the caller gave, and the warnings and questions gathered so far."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from ouvol.chains.parameters import ChainParameters
from ouvol.wire.answers import Notice
from ouvol.wire.errors import FieldError, OuvolError, invalid, over_limit, refusal
from ouvol.wire.limits import Limits

T = TypeVar("T")

# A few milliseconds of work, so that a cancelled request stops at once.
_ITEMS_BETWEEN_CHECKS = 1024


def unreadable(message: str) -> OuvolError:
    """For a fault of the file itself."""
    return invalid("body", message)


def too_many_rows(limits: Limits, is_by_option: bool = False) -> OuvolError:
    remark = ", as options side by side count as a row each" if is_by_option else ""
    fault = f"has more than {limits.max_chain_rows:,} rows{remark}"
    return over_limit("body", f"{fault}; keep one day of one underlying")


class ChainReading:
    """`row_name` is what messages call a row: a line, a row or a record."""

    def __init__(
        self, given: ChainParameters, limits: Limits, check: Callable[[], None], row_name: str
    ) -> None:
        self.given, self.limits, self.check, self.row_name = given, limits, check, row_name
        self._warnings: dict[str, Notice] = {}
        self._if_used: dict[str, tuple[str, str]] = {}
        self._questions: dict[str, str] = {}
        self._lines: dict[str, tuple[set[int], str]] = {}

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """The items, for as long as the answer is still wanted."""
        rest = iter(items)
        for first in rest:
            self.check()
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
            self._lines[code] = set(), f"{self.row_name} {line}: {message}"
        self._lines[code][0].add(line)

    def first_fault(self, code: str) -> str | None:
        return self._lines[code][1] if code in self._lines else None

    def ask(self, parameter: str, message: str) -> None:
        """Reading goes on, so that one refusal can name all that is missing."""
        self._questions.setdefault(parameter, message)

    def is_asking(self, *parameters: str) -> bool:
        return any(parameter in self._questions for parameter in parameters)

    def require_no_questions(self) -> None:
        if self._questions:
            errors = [FieldError(*question) for question in self._questions.items()]
            raise refusal("invalid_request", errors)

    def warnings(self) -> list[Notice]:
        found = list(self._warnings.values())
        for code, (lines, message) in self._lines.items():
            more = f" (and {len(lines) - 1:,} more like it)" if len(lines) > 1 else ""
            found.append(Notice(code=code, message=message + more))
        return found
