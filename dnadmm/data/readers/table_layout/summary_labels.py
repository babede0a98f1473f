"""This module knows the words with which people label a summary row."""

import re
from dataclasses import dataclass
from functools import lru_cache

# By the statistic that they promise: words that are seldom anything else, and words that often are.
_WORDS = {
    "total": (
        r"(?:grand |sub[- ]?)?tota(?:ls?|l[ei]|al|ux)|sum|overall|(?:zwischen|gesamt)?summe|(?:ins)?gesamt"
        r"|(?:gesamt)?ergebnis|sous-total|total général|somme|somma|summa|suma|razem|celkem|yhteensä|toplam"
        r"|итого|всего|[合小总總][计計]",
        r"all(?: \w+)?|σ|∑",
    ),
    "mean": (
        r"means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio|média|gemiddelde|średnia|среднее|平均[值値]?",
        r"m|mw|ave|media|mittel",
    ),
    "deviation": (
        r"st(?:andar)?d?[. _]*dev(?:iation|p)?(?:\.[sp])?|standardabweichung|stabw|[ée]cart[- ]type"
        r"|desviación (?:estándar|típica)|deviazione standard",
        r"st?d|s\.d",
    ),
    "median": (r"median[ae]?|médiane|mediaan", r"50 ?%|p50|q2"),
    "count": (r"count|anzahl|valid n", r"n|number"),
    "minimum": (r"minimum", r"min"),
    "maximum": (r"maximum", r"max"),
    "variance": (r"variance|varianz", r"var"),
    "standard error": (r"st(?:andar)?d[. ]*err(?:or)?", r"sem?"),
    "lower quartile": (r"(?:lower|first|1st) quartile", r"25 ?%|p25|q1"),
    "upper quartile": (r"(?:upper|third|3rd) quartile", r"75 ?%|p75|q3"),
    "": (r"iqr|skewness|kurtosis|quartile|percentile", r"cv|range|mode|(?:95 ?% )?ci"),
}
_CLEAR = "|".join(clear for clear, _ in _WORDS.values())
_VAGUE = "|".join(vague for _, vague in _WORDS.values())
_SUFFIX = r"\.?\s*(?:[(±/=].*|:)?"  # as in "Mean (SD)", "Mean ± SD" and "N = 60"
_LONGEST_LABEL = 60  # in characters
_IDENTIFIER = re.compile(r"\w+[-_/][\w/-]*\d\S*")  # as "AVG-021" and "M/41"

# Matches every label, in Polars as in Python.
LABEL_PATTERN = (
    rf"(?i)^[\s*]*(?:(?:{_CLEAR}|{_VAGUE}){_SUFFIX}|(?:{_CLEAR})[\s:_,-].*|.*[\s_-](?:{_CLEAR}):?)[\s*]*$"
)


@dataclass(frozen=True)
class SummaryLabel:
    """Says which statistic a cell's text promises, and how surely."""

    statistic: str  # empty for one that is not checked, so that its row is never skipped
    clear: bool  # seldom anything else, as "Mean" is. "SD" is also stable disease, and "Max" a name
    alone: bool  # whether the cell has no other words, as "Ward A total" has


@lru_cache(maxsize=4096)
def label_of(cell: str) -> SummaryLabel | None:
    """Return what the cell would mean as the label of a summary, or None if it cannot be one."""
    cell = cell.strip().strip("*").strip()
    if len(cell) > _LONGEST_LABEL or _IDENTIFIER.fullmatch(cell):
        return None
    for statistic, (clear, vague) in _WORDS.items():
        for words in (clear, vague):
            if re.fullmatch(f"(?:{words}){_SUFFIX}", cell, re.IGNORECASE):
                return SummaryLabel(statistic, words is clear, alone=True)
    for statistic, (clear, _) in reversed(_WORDS.items()):  # "Total mean" is a mean
        if re.fullmatch(rf"(?:{clear})[\s:_,-].*|.*[\s_-](?:{clear}):?", cell, re.IGNORECASE):
            return SummaryLabel(statistic, clear=True, alone=False)
    return None
