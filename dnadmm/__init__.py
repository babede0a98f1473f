"""The model that pooled data would give, for sites that may not pool their rows.

The supported interface is the `dnadmm` command, the files it writes, `__version__` and the names in
`__all__`. The modules in this package are internal and may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dnadmm import old_pickles

__version__ = "0.3.0"
__all__ = ["ConsensusClassifier", "ConsensusRegressor", "Result", "connect", "describe", "load", "solve"]

old_pickles.install()

if TYPE_CHECKING:
    from dnadmm.api.classifier import ConsensusClassifier
    from dnadmm.api.connecting import connect
    from dnadmm.api.describing import describe
    from dnadmm.api.loading import load
    from dnadmm.api.regressor import ConsensusRegressor
    from dnadmm.api.result import Result
    from dnadmm.api.solving import solve
else:
    # Every process imports this package, and scikit-learn alone takes a second to load.
    _HOMES = {
        "ConsensusClassifier": "classifier",
        "ConsensusRegressor": "regressor",
        "Result": "result",
        "connect": "connecting",
        "describe": "describing",
        "load": "loading",
        "solve": "solving",
        # Callers are given these and never make one, but their pickles name them here.
        "Check": "result",
        "AnalysisResult": "analysis_result",
        "FirstTable": "first_table",
        "FittedModel": "fitted",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"dnadmm.api.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
