"""Turn the library's errors into Python's own, and word their advice for arguments rather than flags."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from dnadmm.base.ending import Halt, Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import printable
from dnadmm.data.capacity import OutOfMemory
from dnadmm.protocol.answer import Answer
from dnadmm.study.advice import STUDY_KEYS, Mention, Spelling, as_keyword

# These are the study's keys, and the other arguments of `describe`, `connect` and `serve`.
_KEYS = STUDY_KEYS | {
    *("min_count", "min_rows", "max_levels", "require_masked", "no_share_curvature", "study"),
    *("coordinator", "name", "tls", "insecure", "proxy", "listen", "advertise", "outbound_only"),
    *("peer_timeout", "state", "out"),
}


def _as_dates(mention: Mention) -> str:
    """Word advice about `--date-format` for a caller who has a data frame."""
    if mention.value is None:
        return "pandas.to_datetime"
    return f"it as pandas.to_datetime(column, format={mention.value!r})"


# Advice is spelled like this for the estimators, `describe` and `solve`.
IN_MEMORY_SPELLING = Spelling(
    as_keyword,
    _KEYS,
    # Rows in memory are not read from a file, so the caller does what these options would.
    instead={
        "target": lambda mention: "y a column for each" if mention.value else "y",
        "recode": lambda _: "other codes in X",
        "date_format": _as_dates,
    },
)
# Advice is spelled like this for `connect` and its results.
CONSORTIUM_SPELLING = Spelling(
    as_keyword,
    _KEYS,
    instead={"coordinator": lambda _: "address", "describe": lambda _: "describe()"},
    commands={name: f"{name}()" for name in ("studies", "tables", "describe")},
)


def in_python_terms(message: str, spelling: Spelling = IN_MEMORY_SPELLING) -> str:
    """Rewrite the flags and commands in a message as arguments and methods, and make it safe to print."""
    return printable(spelling.of(message))


@contextmanager
def python_errors(spelling: Spelling = IN_MEMORY_SPELLING) -> Iterator[None]:
    """Turn bad input into `ValueError`, too little memory into `MemoryError`, and the rest `RuntimeError`."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(in_python_terms(str(OutOfMemory.after(error)), spelling)) from None
    except OutOfMemory as error:
        raise MemoryError(in_python_terms(str(error), spelling)) from None
    except InputError as error:
        raise ValueError(in_python_terms(str(error), spelling)) from None
    except Halt as halt:
        kind = ValueError if halt.ending.bad_input else RuntimeError
        raise kind(in_python_terms(str(halt.error or halt.ending.reason), spelling)) from halt.__cause__


def warn_unless_converged(answer: Answer, stacklevel: int) -> None:
    """Give a `ConvergenceWarning` if need be. `stacklevel` is as if the caller called `warnings.warn`."""
    if answer.ending.status is not Status.CONVERGED:
        from sklearn.exceptions import ConvergenceWarning

        message = f"the model did not converge: {in_python_terms(answer.ending.reason)}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
