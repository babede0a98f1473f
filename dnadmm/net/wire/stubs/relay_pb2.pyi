from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Piece(_message.Message):
    __slots__ = ("request", "data")
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    request: Request
    data: bytes
    def __init__(self, request: _Optional[_Union[Request, _Mapping]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Request(_message.Message):
    __slots__ = ("run", "sender", "recipient", "dials", "protocol")
    RUN_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    RECIPIENT_FIELD_NUMBER: _ClassVar[int]
    DIALS_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    run: str
    sender: str
    recipient: str
    dials: bool
    protocol: int
    def __init__(self, run: _Optional[str] = ..., sender: _Optional[str] = ..., recipient: _Optional[str] = ..., dials: _Optional[bool] = ..., protocol: _Optional[int] = ...) -> None: ...
