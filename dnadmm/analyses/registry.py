"""Every analysis that a study can ask for. To add one, write its class and list it here."""

from typing import Any

from dnadmm.analyses.analysis import Analysis
from dnadmm.analyses.custom.analysis import CustomObjective
from dnadmm.analyses.regression.analysis import Regression
from dnadmm.analyses.table_one.analysis import TableOne

_REGISTERED: list[Analysis[Any, Any]] = [
    Regression(),
    TableOne(),
    CustomObjective(),
]

ANALYSES = {analysis.name: analysis for analysis in _REGISTERED}
