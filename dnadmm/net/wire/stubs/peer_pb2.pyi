from dnadmm.net.wire.stubs import documents_pb2 as _documents_pb2
from dnadmm.net.wire.stubs import sums_pb2 as _sums_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class PeerMessage(_message.Message):
    __slots__ = ("run", "content")
    RUN_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    run: str
    content: Content
    def __init__(self, run: _Optional[str] = ..., content: _Optional[_Union[Content, _Mapping]] = ...) -> None: ...

class Content(_message.Message):
    __slots__ = ("hello", "frame", "end", "pulse", "fragment")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    FRAME_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    PULSE_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    frame: Frame
    end: End
    pulse: Pulse
    fragment: Fragment
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., frame: _Optional[_Union[Frame, _Mapping]] = ..., end: _Optional[_Union[End, _Mapping]] = ..., pulse: _Optional[_Union[Pulse, _Mapping]] = ..., fragment: _Optional[_Union[Fragment, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("protocol", "generation", "sender", "recipient", "incarnation", "revision", "relayed", "challenge", "signature", "certificate")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    RECIPIENT_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    RELAYED_FIELD_NUMBER: _ClassVar[int]
    CHALLENGE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    generation: int
    sender: str
    recipient: str
    incarnation: str
    revision: int
    relayed: bool
    challenge: bytes
    signature: bytes
    certificate: bytes
    def __init__(self, protocol: _Optional[int] = ..., generation: _Optional[int] = ..., sender: _Optional[str] = ..., recipient: _Optional[str] = ..., incarnation: _Optional[str] = ..., revision: _Optional[int] = ..., relayed: _Optional[bool] = ..., challenge: _Optional[bytes] = ..., signature: _Optional[bytes] = ..., certificate: _Optional[bytes] = ...) -> None: ...

class Frame(_message.Message):
    __slots__ = ("epoch", "round", "vectors", "payload")
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    epoch: int
    round: int
    vectors: bytes
    payload: _sums_pb2.Payload
    def __init__(self, epoch: _Optional[int] = ..., round: _Optional[int] = ..., vectors: _Optional[bytes] = ..., payload: _Optional[_Union[_sums_pb2.Payload, _Mapping]] = ...) -> None: ...

class End(_message.Message):
    __slots__ = ("ending", "model")
    ENDING_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    ending: _documents_pb2.Ending
    model: _documents_pb2.Model
    def __init__(self, ending: _Optional[_Union[_documents_pb2.Ending, _Mapping]] = ..., model: _Optional[_Union[_documents_pb2.Model, _Mapping]] = ...) -> None: ...

class Pulse(_message.Message):
    __slots__ = ("working",)
    WORKING_FIELD_NUMBER: _ClassVar[int]
    working: bool
    def __init__(self, working: _Optional[bool] = ...) -> None: ...

class Fragment(_message.Message):
    __slots__ = ("data", "total")
    DATA_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    total: int
    def __init__(self, data: _Optional[bytes] = ..., total: _Optional[int] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("study", "memory")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    MEMORY_FIELD_NUMBER: _ClassVar[int]
    study: _documents_pb2.Study
    memory: _sums_pb2.Memory
    def __init__(self, study: _Optional[_Union[_documents_pb2.Study, _Mapping]] = ..., memory: _Optional[_Union[_sums_pb2.Memory, _Mapping]] = ...) -> None: ...
