"""A fit at a glance, for a terminal."""

from collections.abc import Mapping
from typing import Any

_ROW = "{:<16} {:>11} {:>8} {:>6} {:>6} {:>6} {:>7}"


def _percent(value: float | None, layout: str) -> str:
    return "-" if value is None else layout.format(100 * value)


def _figures(fit: Mapping[str, Any]) -> tuple[str, ...]:
    errors = (_percent(fit[name], "{:.2f}") for name in ("core_rmse", "rmse"))
    return *errors, _percent(fit["inside_spread"], "{:.0f}%")


def fit_table(fit: Mapping[str, Any]) -> list[str]:
    """The lines for a calibration's answer, given as JSON data."""
    lines = [_ROW.format("expiry", "forward", "discount", "used", "core", "rmse", "inside")]
    for expiry in fit["expiries"]:
        name = (expiry["date"] or f"{expiry['maturity']:.4g} years")[:16].replace("T", " ")
        curve = f"{expiry['forward']:.6g}", f"{expiry['discount']:.4f}"
        lines.append(_ROW.format(name, *curve, expiry["used"], *_figures(expiry)))
    used = sum(quote["used"] for quote in fit["quotes"])
    lines.append(_ROW.format("all", "", "", used, *_figures(fit)))
    lines.append("errors in volatility points: over the core quotes, and with the wings")
    return lines
