"""Decide which of a site's rows each fold of a cross-validation holds out."""

import heapq

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.study import Study


def draw_folds(study: Study, site_number: int, rows_before: int, rows: int) -> Indices:
    """Give each row its fold, by dealing the site's shuffled rows to the folds in turn.

    The dealing goes on from where the sites before this one, which have `rows_before` rows, stopped.
    """
    order = np.random.default_rng([study.seed, site_number]).permutation(rows)
    return (rows_before + order) % study.folds


def draw_cluster_folds(study: Study, site_number: int, clusters: Floats) -> Indices:
    """Give each row its fold, and keep the rows of a cluster together.

    Clusters are dealt largest first, each to the fold that has the fewest of the site's rows so far.

    The seed orders clusters of equal size, and each site begins at another fold. Neither changes what sizes
    the site's folds have, so a site can hold those to its limits before it knows its number.
    """
    _, first_rows, cluster_of_row, sizes = np.unique(
        clusters, return_index=True, return_inverse=True, return_counts=True
    )
    # A cluster takes the draw of its first row, since a file's format can change how its id is numbered.
    tie_breakers = np.random.default_rng([study.seed, site_number]).permutation(len(clusters))[first_rows]
    fold_of_cluster = np.zeros(len(sizes), np.intp)
    fold_sizes = [(0, fold) for fold in range(study.folds)]  # a heap, with the smallest fold first
    for cluster in np.lexsort((tie_breakers, -sizes)).tolist():
        rows, fold = fold_sizes[0]
        fold_of_cluster[cluster] = (fold + site_number) % study.folds
        heapq.heapreplace(fold_sizes, (rows + int(sizes[cluster]), fold))
    return fold_of_cluster[cluster_of_row]
