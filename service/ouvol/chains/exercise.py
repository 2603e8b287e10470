"""Whether the options are American."""

from ouvol.chains.cells.text import quoted
from ouvol.chains.options import ListedOption
from ouvol.chains.reading import ChainReading
from ouvol.chains.tables.option_table import OptionTable
from ouvol.chains.venues import is_american

_STYLES = {"a": "american", "e": "european"}


def exercise_styles(
    options: list[ListedOption], underlying: str, table: OptionTable, reading: ChainReading
) -> list[str]:
    """The caller's word counts first, then the file's, then what is usual for the underlying."""
    is_usual = is_american(underlying, table.venue) or table.is_on_futures
    usual = "american" if is_usual else "european"
    given, said = reading.given.exercise, table.said("exercise")
    stated = [given or _STYLES.get(x.exercise) or said for x in options]
    if not all(stated) and (is_usual or not (table.venue or underlying)):
        which = f"options on {quoted(underlying)}" if underlying else "the options"
        message = f"{which} were taken to be {usual.title()}; if wrong, give `exercise`"
        reading.warn("exercise_assumed", message)
    return [style or usual for style in stated]
