"""How public objects are pickled, so that any later release can load them.

A pickle names its class as an attribute of `dnadmm`, and holds a model or a first table as the text of its
JSON file. So it depends on the public names and the stored formats, and on no internal module.
"""

import json
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel

from dnadmm import old_pickles
from dnadmm.analyses.model.document import Model

_FORMAT = 1

_Class = TypeVar("_Class", bound=type)


def named_publicly(kind: _Class) -> _Class:
    """Have pickles name this class as `dnadmm.NAME`, which the package must then offer for good."""
    kind.__module__ = "dnadmm"
    return kind


class PickledWithDocument:
    """This is a base for a class that holds one document, and otherwise only plain values and arrays.

    The names of its attributes, private ones too, are part of the pickle's format.
    """

    _document_attribute: ClassVar[str] = "_model"
    _document_class: ClassVar[type[BaseModel]] = Model

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes and the number of the format, with the document as JSON."""
        state = vars(self) | {"_pickle_format": _FORMAT}
        if document := state.get(self._document_attribute):
            # Python's own encoder keeps an infinite or undefined number, where pydantic's writes null.
            state[self._document_attribute] = json.dumps(document.model_dump(mode="json"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the attributes. A state without a format is from one of the first two releases."""
        if "_pickle_format" not in state:
            state = old_pickles.upgraded(state, self._document_attribute)
        attributes = dict(state)
        version = attributes.pop("_pickle_format")
        if version != _FORMAT:
            raise ValueError(f"this pickle has format {version}, which needs a newer dn-admm")
        if text := attributes.get(self._document_attribute):
            attributes[self._document_attribute] = self._document_class.model_validate_json(text)
        vars(self).update(attributes)
