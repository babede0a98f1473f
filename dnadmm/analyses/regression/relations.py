"""Agree on the relations between columns, from which a model tells which predictions mean nothing."""

from dnadmm.analyses.model.document import Relation
from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.relations import ever_broken, relations_of
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.groups import adds_to_fit
from dnadmm.data.design.matrix import columns_of
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script


def agree_relations(
    run: Run,
    encoding: Encoding,
    dataset: Dataset,
    scaling: Scaling,
    moments: Moments,
    dependence: Dependence | None,
) -> Script[tuple[Relation, ...]]:
    """Return the relations that the fitted rows obey at every site.

    A penalty determines every prediction, so a penalised model needs none.

    Where rows are compared only within a site or stratum, a relation may have another constant in each. Those
    constants must stay at their sites, so such a relation is dropped.
    """
    study = run.study
    if study.penalties:
        return ()
    relations = relations_of(encoding.columns, scaling, moments, dependence)
    if not relations:
        return ()
    fitted = dataset.select_rows(adds_to_fit(study, encoding, dataset))
    broken_here = ever_broken(relations, encoding.columns, columns_of(encoding, fitted, intercept=False))
    broken = yield from run.each_anywhere(sums.BROKEN_RELATIONS, broken_here, fallback=True)
    return tuple(relation for relation, is_broken in zip(relations, broken, strict=True) if not is_broken)
