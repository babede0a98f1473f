"""The library's errors as Python's own, and its advice in terms of arguments rather than flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dnadmm.capacity import OutOfMemory
from dnadmm.ending import Halt
from dnadmm.errors import InputError

_RESPELLINGS = {
    r" with --features or --drop": "",
    r"--target A,B": "y a column for each",
    r"--(loss|method) (\w+)": r"\1='\2'",
    r"with --levels '.*…'": "in levels",
    r"give (those that differ )?--recode.*": "make the codes agree in X",
    r"--l2 (?=\d)": "l2=",
}
_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z0-9-]*)")


def in_python_terms(message: str) -> str:
    for pattern, replacement in _RESPELLINGS.items():
        message = re.sub(pattern, replacement, message)
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_"), message)


@contextmanager
def python_errors() -> Iterator[None]:
    """Bad input becomes `ValueError`, too little memory `MemoryError`, and the rest `RuntimeError`."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(in_python_terms(str(OutOfMemory.after(error)))) from None
    except InputError as error:
        raise (MemoryError if isinstance(error, OutOfMemory) else ValueError)(
            in_python_terms(str(error))
        ) from None
    except Halt as halt:
        kind = ValueError if halt.ending.bad_input else RuntimeError
        raise kind(in_python_terms(str(halt.error or halt.ending.reason))) from halt.__cause__
