"""Hints for misspelt names."""

import difflib


def did_you_mean(word: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(word[:64].lower(), known, n=1, cutoff=0.5)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""
