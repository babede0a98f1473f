"""Why a run is taking many rounds, and what would help. Rounds are checks times the rounds in a check."""

from dnadmm.study import Study

_MANY_ROUNDS = 200
_MANY_CHECKS = 30
_TALL = 4


def why_slow(study: Study, height: int, rounds: int, objective: float) -> str:
    """Empty if the run is not slow."""
    fits = study.path_points / 3 if study.l1 == "auto" else 1
    if rounds < min(_MANY_ROUNDS * fits, study.max_rounds - 2 * height + 1):
        return ""
    causes, many_checks = [], rounds > 2 * height * _MANY_CHECKS * fits
    if height >= _TALL:
        causes.append(
            f"some sites are {height} links from the graph's centre, so a check takes {2 * height} rounds "
            "(a better connected --topology would help)"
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
