"""Converts between dataclasses and the protobuf messages of the same names and fields.

A codec is put together from type annotations. Each annotation gets a pair of converters: `pack` turns a value
into what a message's constructor takes, and `unpack` turns what a message's attribute gives back into a
value. The converters of a dataclass, tuple or union call those of its parts.

What arrives can only choose among the types that the annotations list, so nothing from the network is ever
imported or unpickled.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Generic, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf.message import DecodeError, Message
from pydantic import BaseModel
from pydantic.alias_generators import to_snake

from dnadmm.analyses.documents import read_answer
from dnadmm.base.arrays import Floats
from dnadmm.base.errors import InputError
from dnadmm.base.input_sizes import check_json
from dnadmm.net.wire import messages
from dnadmm.net.wire.stubs import coordinator_pb2, peer_pb2
from dnadmm.protocol.answer import Answer
from dnadmm.protocol.script import Payload

Value = TypeVar("Value")
Convert: TypeAlias = Callable[[Any], Any]
Converters: TypeAlias = tuple[Convert, Convert]  # pack and unpack


class Malformed(Exception):
    """The bytes that arrived are not a valid message."""


class Codec(Generic[Value]):
    """A codec turns values of one annotated type into the bytes of one protobuf message, and back."""

    def __init__(self, annotation: Any, message: type[Message]) -> None:
        self._message = message
        self._pack, self._unpack = _converters(annotation)

    def encode(self, value: Value) -> bytes:
        return self._message(**self._pack(value)).SerializeToString()

    def decode(self, data: bytes) -> Value:
        try:
            value: Value = self._unpack(self._message.FromString(data))
        except (DecodeError, ValueError, KeyError, InputError) as error:
            raise Malformed from error
        return value


@cache
def _converters(annotation: Any) -> Converters:
    """Return the functions that pack and unpack values of this type."""
    if annotation == Floats:
        return _pack_array, _unpack_array
    if annotation is Payload:
        return _one_of_converters(messages.PAYLOADS)
    if annotation is Answer:
        return _json_converters(read_answer)
    if get_origin(annotation) is tuple:
        return _tuple_converters(get_args(annotation)[0])
    if isinstance(annotation, UnionType):
        return _union_converters(annotation)
    if is_dataclass(annotation):
        return _dataclass_converters(annotation)
    if issubclass(annotation, BaseModel):
        return _json_converters(annotation.model_validate_json)
    if issubclass(annotation, Enum):
        return str, annotation
    return annotation, annotation  # a scalar type, such as `int`, converts its own values


def _tuple_converters(item_type: Any) -> Converters:
    """Convert a tuple to and from a repeated field."""
    pack_item, unpack_item = _converters(item_type)

    def pack(items: Any) -> list[Any]:
        return list(map(pack_item, items))

    def unpack(items: Any) -> tuple[Any, ...]:
        return tuple(map(unpack_item, items))

    return pack, unpack


def _union_converters(union: Any) -> Converters:
    """Convert the members of a union other than None, which the enclosing dataclass deals with."""
    kinds = [kind for kind in get_args(union) if kind is not NoneType]
    if len(kinds) == 1:
        return _converters(kinds[0])
    return _one_of_converters(kinds)


def _dataclass_converters(kind: Any) -> Converters:
    """Convert a dataclass field by field. A field that is None is left unset in the message."""
    hints = get_type_hints(kind)
    packers = []
    unpackers = []
    for field in fields(kind):
        pack_field, unpack_field = _converters(hints[field.name])
        is_optional = NoneType in get_args(hints[field.name])
        packers.append((field.name, pack_field))
        unpackers.append((field.name, is_optional, unpack_field))

    def pack(record: Any) -> dict[str, Any]:
        packed = {}
        for name, pack_field in packers:
            value = getattr(record, name)
            if value is not None:
                packed[name] = pack_field(value)
        return packed

    def unpack(message: Message) -> Any:
        values = [
            None if is_optional and not message.HasField(name) else unpack_field(getattr(message, name))
            for name, is_optional, unpack_field in unpackers
        ]
        return kind(*values)

    return pack, unpack


def _one_of_converters(kinds: Sequence[Any]) -> Converters:
    """Convert any of several classes to and from `oneof kind`, whose fields are their names in snake case.

    Each class's converters are made on first use, since a roll call is a payload and holds other payloads.
    """
    kind_by_name = {to_snake(kind.__name__): kind for kind in kinds}
    name_by_kind = {kind: name for name, kind in kind_by_name.items()}

    def pack(value: Any) -> dict[str, Any]:
        name = name_by_kind[type(value)]
        pack_kind, _ = _converters(kind_by_name[name])
        return {name: pack_kind(value)}

    def unpack(message: Message) -> Any:
        name = message.WhichOneof("kind")
        _, unpack_kind = _converters(kind_by_name[name])
        return unpack_kind(getattr(message, name))

    return pack, unpack


def _json_converters(parse: Callable[[str], BaseModel]) -> Converters:
    """Convert a pydantic model to and from a message whose one field is its JSON.

    Defaults are left out, so that an option which a later release adds matters only where it is used.
    """

    def pack(document: BaseModel) -> dict[str, str]:
        return {"json": document.model_dump_json(exclude_defaults=True)}

    def unpack(message: Any) -> BaseModel:
        text = message.json
        check_json(text)
        return parse(text)

    return pack, unpack


def _pack_array(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "data": array.astype("<f8", copy=False).tobytes()}


def _unpack_array(message: Any) -> Floats:
    return np.frombuffer(message.data, "<f8").reshape(tuple(message.shape))


PEER_MESSAGES: Codec[messages.PeerMessage] = Codec(messages.PeerMessage, peer_pb2.PeerMessage)
CHECKPOINTS: Codec[messages.Checkpoint] = Codec(messages.Checkpoint, peer_pb2.Checkpoint)
REPORTS: Codec[messages.Report] = Codec(messages.Report, coordinator_pb2.Report)
NOTICES: Codec[messages.Notice] = Codec(messages.Notice, coordinator_pb2.Notice)
