from dnadmm.net.wire.stubs import coordinator_pb2 as _coordinator_pb2
from dnadmm.net.wire.stubs import documents_pb2 as _documents_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Signed(_message.Message):
    __slots__ = ("text", "signature", "certificate")
    TEXT_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    text: bytes
    signature: bytes
    certificate: bytes
    def __init__(self, text: _Optional[bytes] = ..., signature: _Optional[bytes] = ..., certificate: _Optional[bytes] = ...) -> None: ...

class SiteReport(_message.Message):
    __slots__ = ("protocol", "name", "incarnation", "offers", "stances", "trouble")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    OFFERS_FIELD_NUMBER: _ClassVar[int]
    STANCES_FIELD_NUMBER: _ClassVar[int]
    TROUBLE_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    name: str
    incarnation: str
    offers: _containers.RepeatedCompositeFieldContainer[Offer]
    stances: _containers.RepeatedCompositeFieldContainer[StudyStatus]
    trouble: str
    def __init__(self, protocol: _Optional[int] = ..., name: _Optional[str] = ..., incarnation: _Optional[str] = ..., offers: _Optional[_Iterable[_Union[Offer, _Mapping]]] = ..., stances: _Optional[_Iterable[_Union[StudyStatus, _Mapping]]] = ..., trouble: _Optional[str] = ...) -> None: ...

class Offer(_message.Message):
    __slots__ = ("table", "columns", "analysts", "asks", "masked_only", "expires")
    TABLE_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ANALYSTS_FIELD_NUMBER: _ClassVar[int]
    ASKS_FIELD_NUMBER: _ClassVar[int]
    MASKED_ONLY_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_FIELD_NUMBER: _ClassVar[int]
    table: str
    columns: _containers.RepeatedScalarFieldContainer[str]
    analysts: _containers.RepeatedScalarFieldContainer[str]
    asks: bool
    masked_only: bool
    expires: str
    def __init__(self, table: _Optional[str] = ..., columns: _Optional[_Iterable[str]] = ..., analysts: _Optional[_Iterable[str]] = ..., asks: _Optional[bool] = ..., masked_only: _Optional[bool] = ..., expires: _Optional[str] = ...) -> None: ...

class StudyStatus(_message.Message):
    __slots__ = ("id", "step", "reason", "finish", "sealed")
    ID_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    id: str
    step: str
    reason: str
    finish: _coordinator_pb2.Finish
    sealed: bytes
    def __init__(self, id: _Optional[str] = ..., step: _Optional[str] = ..., reason: _Optional[str] = ..., finish: _Optional[_Union[_coordinator_pb2.Finish, _Mapping]] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class Schedule(_message.Message):
    __slots__ = ("open", "added", "turn", "go")
    OPEN_FIELD_NUMBER: _ClassVar[int]
    ADDED_FIELD_NUMBER: _ClassVar[int]
    TURN_FIELD_NUMBER: _ClassVar[int]
    GO_FIELD_NUMBER: _ClassVar[int]
    open: _containers.RepeatedScalarFieldContainer[str]
    added: _containers.RepeatedCompositeFieldContainer[Signed]
    turn: str
    go: bool
    def __init__(self, open: _Optional[_Iterable[str]] = ..., added: _Optional[_Iterable[_Union[Signed, _Mapping]]] = ..., turn: _Optional[str] = ..., go: _Optional[bool] = ...) -> None: ...

class Question(_message.Message):
    __slots__ = ("protocol", "analyst", "wish")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    ANALYST_FIELD_NUMBER: _ClassVar[int]
    WISH_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    analyst: str
    wish: AnalystRequest
    def __init__(self, protocol: _Optional[int] = ..., analyst: _Optional[str] = ..., wish: _Optional[_Union[AnalystRequest, _Mapping]] = ...) -> None: ...

class AnalystRequest(_message.Message):
    __slots__ = ("signed", "follow", "cancel", "list_studies", "list_sites")
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    FOLLOW_FIELD_NUMBER: _ClassVar[int]
    CANCEL_FIELD_NUMBER: _ClassVar[int]
    LIST_STUDIES_FIELD_NUMBER: _ClassVar[int]
    LIST_SITES_FIELD_NUMBER: _ClassVar[int]
    signed: Signed
    follow: Follow
    cancel: Cancel
    list_studies: ListStudies
    list_sites: ListSites
    def __init__(self, signed: _Optional[_Union[Signed, _Mapping]] = ..., follow: _Optional[_Union[Follow, _Mapping]] = ..., cancel: _Optional[_Union[Cancel, _Mapping]] = ..., list_studies: _Optional[_Union[ListStudies, _Mapping]] = ..., list_sites: _Optional[_Union[ListSites, _Mapping]] = ...) -> None: ...

class Follow(_message.Message):
    __slots__ = ("id",)
    ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    def __init__(self, id: _Optional[str] = ...) -> None: ...

class Cancel(_message.Message):
    __slots__ = ("id",)
    ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    def __init__(self, id: _Optional[str] = ...) -> None: ...

class ListStudies(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListSites(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AnalystReply(_message.Message):
    __slots__ = ("update", "studies", "sites")
    UPDATE_FIELD_NUMBER: _ClassVar[int]
    STUDIES_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    update: Update
    studies: Studies
    sites: Sites
    def __init__(self, update: _Optional[_Union[Update, _Mapping]] = ..., studies: _Optional[_Union[Studies, _Mapping]] = ..., sites: _Optional[_Union[Sites, _Mapping]] = ...) -> None: ...

class Update(_message.Message):
    __slots__ = ("entry", "board", "sealed")
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    BOARD_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    entry: Entry
    board: str
    sealed: bytes
    def __init__(self, entry: _Optional[_Union[Entry, _Mapping]] = ..., board: _Optional[str] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("id", "analyst", "table", "title", "sites", "masked", "submitted", "stage", "awaited", "ending", "ended", "trouble", "sums_only")
    ID_FIELD_NUMBER: _ClassVar[int]
    ANALYST_FIELD_NUMBER: _ClassVar[int]
    TABLE_FIELD_NUMBER: _ClassVar[int]
    TITLE_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    MASKED_FIELD_NUMBER: _ClassVar[int]
    SUBMITTED_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    AWAITED_FIELD_NUMBER: _ClassVar[int]
    ENDING_FIELD_NUMBER: _ClassVar[int]
    ENDED_FIELD_NUMBER: _ClassVar[int]
    TROUBLE_FIELD_NUMBER: _ClassVar[int]
    SUMS_ONLY_FIELD_NUMBER: _ClassVar[int]
    id: str
    analyst: str
    table: str
    title: str
    sites: _containers.RepeatedScalarFieldContainer[str]
    masked: bool
    submitted: float
    stage: str
    awaited: _containers.RepeatedScalarFieldContainer[str]
    ending: _documents_pb2.Ending
    ended: float
    trouble: str
    sums_only: bool
    def __init__(self, id: _Optional[str] = ..., analyst: _Optional[str] = ..., table: _Optional[str] = ..., title: _Optional[str] = ..., sites: _Optional[_Iterable[str]] = ..., masked: _Optional[bool] = ..., submitted: _Optional[float] = ..., stage: _Optional[str] = ..., awaited: _Optional[_Iterable[str]] = ..., ending: _Optional[_Union[_documents_pb2.Ending, _Mapping]] = ..., ended: _Optional[float] = ..., trouble: _Optional[str] = ..., sums_only: _Optional[bool] = ...) -> None: ...

class Studies(_message.Message):
    __slots__ = ("entries", "total")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[Entry]
    total: int
    def __init__(self, entries: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., total: _Optional[int] = ...) -> None: ...

class Sites(_message.Message):
    __slots__ = ("members", "relay")
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    RELAY_FIELD_NUMBER: _ClassVar[int]
    members: _containers.RepeatedCompositeFieldContainer[Member]
    relay: str
    def __init__(self, members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., relay: _Optional[str] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("name", "connected", "last_seen", "offers", "certificate_expires")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONNECTED_FIELD_NUMBER: _ClassVar[int]
    LAST_SEEN_FIELD_NUMBER: _ClassVar[int]
    OFFERS_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_EXPIRES_FIELD_NUMBER: _ClassVar[int]
    name: str
    connected: bool
    last_seen: float
    offers: _containers.RepeatedCompositeFieldContainer[Offer]
    certificate_expires: float
    def __init__(self, name: _Optional[str] = ..., connected: _Optional[bool] = ..., last_seen: _Optional[float] = ..., offers: _Optional[_Iterable[_Union[Offer, _Mapping]]] = ..., certificate_expires: _Optional[float] = ...) -> None: ...
