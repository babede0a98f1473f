"""The library's errors as Python's own, and its advice in terms of arguments rather than flags."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dnadmm.analyses.model.document import Model
from dnadmm.base.ending import Halt, Status
from dnadmm.base.errors import InputError
from dnadmm.base.names import printable
from dnadmm.data.capacity import OutOfMemory

_OF_ALL = {
    r"--(loss|method) (\w+)": r"\1='\2'",
    r"--site-effects (fixed|random)": r"site_effects='\1'",
    r"with --levels '.*…'": "in levels",
    r"--l2 (?=\d)": "l2=",
}
IN_MEMORY = {
    r" with --features or --drop": "",
    r"--target A,B": "y a column for each",
    r"give (those that differ )?--recode.*": "make the codes agree in X",
    r"--date-format ('[^']*')": r"it as pandas.to_datetime(column, format=\1)",
    r"--date-format": "pandas.to_datetime",
} | _OF_ALL
OF_A_CONSORTIUM = {
    r"^--coordinator": "address",
    r"`dnadmm (studies|tables|describe)`": r"\1()",
    r"(?<=masked = )false": "False",
    r"add describe = true, or use": "use",
} | _OF_ALL
_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z0-9-]*)")


def in_python_terms(message: str, respellings: Mapping[str, str] = IN_MEMORY) -> str:
    for pattern, replacement in respellings.items():
        message = re.sub(pattern, replacement, message)
    return printable(_FLAG.sub(lambda flag: flag[1].replace("-", "_"), message))


@contextmanager
def python_errors(respellings: Mapping[str, str] = IN_MEMORY) -> Iterator[None]:
    """Bad input becomes `ValueError`, too little memory `MemoryError`, and the rest `RuntimeError`."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(in_python_terms(str(OutOfMemory.after(error)), respellings)) from None
    except InputError as error:
        raise (MemoryError if isinstance(error, OutOfMemory) else ValueError)(
            in_python_terms(str(error), respellings)
        ) from None
    except Halt as halt:
        kind = ValueError if halt.ending.bad_input else RuntimeError
        raise kind(in_python_terms(str(halt.error or halt.ending.reason), respellings)) from halt.__cause__


def warn_unless_converged(model: Model, stacklevel: int) -> None:
    if model.status is not Status.CONVERGED:
        from sklearn.exceptions import ConvergenceWarning

        message = f"the model did not converge: {in_python_terms(model.reason)}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
