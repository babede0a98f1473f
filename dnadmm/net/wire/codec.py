"""Between dataclasses and the protobuf messages of the same names and fields.

A codec is put together from type annotations. What arrives can only choose among
the types that the annotations list, so nothing from the network is ever imported or unpickled.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Generic, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from google.protobuf.message import DecodeError, Message
from pydantic import BaseModel, TypeAdapter
from pydantic.alias_generators import to_snake

from dnadmm.base.arrays import Floats
from dnadmm.base.errors import InputError
from dnadmm.base.input_sizes import check_json
from dnadmm.net.wire import messages
from dnadmm.net.wire.stubs import coordinator_pb2, peer_pb2
from dnadmm.protocol.script import Payload

Value = TypeVar("Value")
Convert: TypeAlias = Callable[[Any], Any]
"""To what a message's constructor takes, or back from what its attribute gives."""


class Malformed(Exception):
    pass


class Codec(Generic[Value]):
    def __init__(self, annotation: Any, message: type[Message]) -> None:
        self._message, (self._pack, self._unpack) = message, _converters(annotation)

    def encode(self, value: Value) -> bytes:
        return self._message(**self._pack(value)).SerializeToString()

    def decode(self, data: bytes) -> Value:
        try:
            value: Value = self._unpack(self._message.FromString(data))
        except (DecodeError, ValueError, KeyError, InputError) as error:
            raise Malformed from error
        return value


@cache
def _converters(annotation: Any) -> tuple[Convert, Convert]:
    if annotation == Floats:
        return _pack_array, _unpack_array
    if annotation is Payload:
        return _one_of(messages.PAYLOADS)
    if get_origin(annotation) is tuple:
        pack, unpack = _converters(get_args(annotation)[0])
        return lambda items: list(map(pack, items)), lambda items: tuple(map(unpack, items))
    if isinstance(annotation, UnionType):
        kinds = [kind for kind in get_args(annotation) if kind is not NoneType]
        if all(isinstance(kind, type) and issubclass(kind, BaseModel) for kind in kinds):
            return _document(annotation)
        return _converters(kinds[0]) if len(kinds) == 1 else _one_of(kinds)
    if is_dataclass(annotation):
        return _record(annotation)
    if issubclass(annotation, BaseModel):
        return _document(annotation)
    return (str if issubclass(annotation, Enum) else annotation), annotation


def _record(kind: Any) -> tuple[Convert, Convert]:
    hints = get_type_hints(kind)
    parts = [(f.name, NoneType in get_args(hints[f.name]), *_converters(hints[f.name])) for f in fields(kind)]

    def pack(record: Any) -> dict[str, Any]:
        return {name: to(value) for name, _, to, _ in parts if (value := getattr(record, name)) is not None}

    def unpack(message: Message) -> Any:
        values = [
            None if optional and not message.HasField(name) else back(getattr(message, name))
            for name, optional, _, back in parts
        ]
        return kind(*values)

    return pack, unpack


def _one_of(kinds: Sequence[Any]) -> tuple[Convert, Convert]:
    """Converters are made on first use, since a roll call is a payload and holds others."""
    named = {to_snake(kind.__name__): kind for kind in kinds}
    names = {kind: name for name, kind in named.items()}

    def unpack(message: Message) -> Any:
        name = message.WhichOneof("kind")
        return _converters(named[name])[1](getattr(message, name))

    return lambda value: {(name := names[type(value)]): _converters(named[name])[0](value)}, unpack


def _document(annotation: Any) -> tuple[Convert, Convert]:
    """Defaults are left out, so that an option which a later release adds matters only where it is used."""
    adapter: TypeAdapter[BaseModel] = TypeAdapter(annotation)

    def pack(document: BaseModel) -> dict[str, str]:
        return {"json": document.model_dump_json(exclude_defaults=True)}

    def unpack(message: Any) -> BaseModel:
        check_json(text := message.json)
        return adapter.validate_json(text)

    return pack, unpack


def _pack_array(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "data": array.astype("<f8", copy=False).tobytes()}


def _unpack_array(message: Any) -> Floats:
    return np.frombuffer(message.data, "<f8").reshape(tuple(message.shape))


PEER_MESSAGES: Codec[messages.PeerMessage] = Codec(messages.PeerMessage, peer_pb2.PeerMessage)
CHECKPOINTS: Codec[messages.Checkpoint] = Codec(messages.Checkpoint, peer_pb2.Checkpoint)
REPORTS: Codec[messages.Report] = Codec(messages.Report, coordinator_pb2.Report)
NOTICES: Codec[messages.Notice] = Codec(messages.Notice, coordinator_pb2.Notice)
