"""The sentences of a methods paragraph that say how any model was solved."""

from collections.abc import Iterator

from dnadmm.analyses.model.document import Model
from dnadmm.base.ending import Status
from dnadmm.base.names import listing

MOST_NAMES = 30  # in one list


def solving_sentences(model: Model) -> Iterator[str]:
    present = {site.name for site in model.sites}
    if lost := [name for name in model.study.agents if name not in present]:
        yield f"The model leaves out {listing(lost, MOST_NAMES)}, absent or lost during the run."
    how = "Newton-type steps on masked sums" if model.study.masked else "distributed Newton ADMM"
    yield f"The sites kept their rows, and fitted the model by {how} (dn-admm) in {model.rounds:,} rounds."
    if model.status is Status.CONVERGED:
        yield f"The result is the pooled optimum, to an optimality residual under {model.study.tol:g}."
    else:
        yield "The fit did not converge, so these figures should not be reported."
