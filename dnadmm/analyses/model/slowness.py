"""Say why a run is taking many rounds, and what would help.

The rounds are the number of checks times the rounds in a check, so either can be to blame.
"""

from dnadmm.study import Study

_MANY_ROUNDS = 200  # for one fit
_MANY_CHECKS = 30  # for one fit
_TALL_TREE = 4  # links from the root to the furthest site
_PATH_POINTS_PER_FIT = 3  # each point of a path starts from the last, so this many cost about one fit


def why_slow(study: Study, height: int, rounds: int, objective: float) -> str:
    """Explain a slow run on a tree of that height. Return "" if it is not slow, or if no cause is known.

    A run counts as slow once it has taken many rounds, or has too few left for another check.
    """
    fits = study.path_points / _PATH_POINTS_PER_FIT if study.l1 == "auto" else 1
    rounds_per_check = 2 * height
    if rounds < min(_MANY_ROUNDS * fits, study.max_rounds - rounds_per_check + 1):
        return ""
    many_checks = rounds > rounds_per_check * _MANY_CHECKS * fits
    causes = []
    if height >= _TALL_TREE:
        causes.append(
            f"some sites are {height} links from the graph's centre, so a check takes {rounds_per_check} "
            "rounds (a better connected --topology would help)"
        )
    if study.method == "paper":
        causes.append("--method paper neither scales columns nor extrapolates (the default method does both)")
    elif many_checks and study.has_family and (cause := study.family.why_slow(objective)):
        causes.append(cause)
    elif many_checks and not (study.share_curvature or study.masked):
        causes.append(
            "the pooled curvature takes many checks to learn, as it does for many or correlated columns "
            "(--share-curvature would help)"
        )
    return f"This run is slow because {', and '.join(causes)}." if causes else ""
