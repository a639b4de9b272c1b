"""How variables and scenarios are named, in the summary and the figures alike."""

import unicodedata

from ..model.result import Result, Scenario

_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def legible(text: str) -> str:
    """`text` on one line, with escapes for what would steer a terminal or reorder the line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(letter) in _REORDERING
        else letter
        for letter in text
    )


def variable_names(result: Result) -> list[str]:
    size = 0 if result.x is None else len(result.x)
    return [*result.names[:size], *(f"x[{i}]" for i in range(len(result.names), size))]


def scenario_name(scenario: Scenario) -> str:
    if scenario.line is None:
        return scenario.label or f"node {scenario.node} row {scenario.row}"
    return f"{scenario.label} (line {scenario.line})" if scenario.label else f"line {scenario.line}"
