from dnadmm.net.wire.stubs import documents_pb2 as _documents_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Report(_message.Message):
    __slots__ = ("join", "ready", "metrics", "lost", "finish")
    JOIN_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    METRICS_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    FINISH_FIELD_NUMBER: _ClassVar[int]
    join: Join
    ready: Ready
    metrics: Metrics
    lost: Lost
    finish: Finish
    def __init__(self, join: _Optional[_Union[Join, _Mapping]] = ..., ready: _Optional[_Union[Ready, _Mapping]] = ..., metrics: _Optional[_Union[Metrics, _Mapping]] = ..., lost: _Optional[_Union[Lost, _Mapping]] = ..., finish: _Optional[_Union[Finish, _Mapping]] = ...) -> None: ...

class Join(_message.Message):
    __slots__ = ("protocol", "name", "address", "incarnation", "run", "submission")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    SUBMISSION_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    name: str
    address: str
    incarnation: str
    run: str
    submission: str
    def __init__(self, protocol: _Optional[int] = ..., name: _Optional[str] = ..., address: _Optional[str] = ..., incarnation: _Optional[str] = ..., run: _Optional[str] = ..., submission: _Optional[str] = ...) -> None: ...

class Ready(_message.Message):
    __slots__ = ("rows", "left_out")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    rows: int
    left_out: int
    def __init__(self, rows: _Optional[int] = ..., left_out: _Optional[int] = ...) -> None: ...

class Metrics(_message.Message):
    __slots__ = ("round", "computing_seconds", "waiting_seconds", "bytes_sent", "waiting_for", "links_down", "checks", "root_seconds", "dialled", "relayed", "working", "at_relay")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    COMPUTING_SECONDS_FIELD_NUMBER: _ClassVar[int]
    WAITING_SECONDS_FIELD_NUMBER: _ClassVar[int]
    BYTES_SENT_FIELD_NUMBER: _ClassVar[int]
    WAITING_FOR_FIELD_NUMBER: _ClassVar[int]
    LINKS_DOWN_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    ROOT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    DIALLED_FIELD_NUMBER: _ClassVar[int]
    RELAYED_FIELD_NUMBER: _ClassVar[int]
    WORKING_FIELD_NUMBER: _ClassVar[int]
    AT_RELAY_FIELD_NUMBER: _ClassVar[int]
    round: int
    computing_seconds: float
    waiting_seconds: float
    bytes_sent: int
    waiting_for: _containers.RepeatedScalarFieldContainer[str]
    links_down: _containers.RepeatedScalarFieldContainer[str]
    checks: _containers.RepeatedCompositeFieldContainer[Progress]
    root_seconds: float
    dialled: _containers.RepeatedScalarFieldContainer[str]
    relayed: _containers.RepeatedScalarFieldContainer[str]
    working: bool
    at_relay: bool
    def __init__(self, round: _Optional[int] = ..., computing_seconds: _Optional[float] = ..., waiting_seconds: _Optional[float] = ..., bytes_sent: _Optional[int] = ..., waiting_for: _Optional[_Iterable[str]] = ..., links_down: _Optional[_Iterable[str]] = ..., checks: _Optional[_Iterable[_Union[Progress, _Mapping]]] = ..., root_seconds: _Optional[float] = ..., dialled: _Optional[_Iterable[str]] = ..., relayed: _Optional[_Iterable[str]] = ..., working: _Optional[bool] = ..., at_relay: _Optional[bool] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("round", "iteration", "residual", "objective", "disagreement", "fit", "fits")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    ITERATION_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    DISAGREEMENT_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    FITS_FIELD_NUMBER: _ClassVar[int]
    round: int
    iteration: int
    residual: float
    objective: float
    disagreement: float
    fit: int
    fits: int
    def __init__(self, round: _Optional[int] = ..., iteration: _Optional[int] = ..., residual: _Optional[float] = ..., objective: _Optional[float] = ..., disagreement: _Optional[float] = ..., fit: _Optional[int] = ..., fits: _Optional[int] = ...) -> None: ...

class Lost(_message.Message):
    __slots__ = ("name", "generation", "early", "relay_down", "proxy_refuses", "wrong_key")
    NAME_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    EARLY_FIELD_NUMBER: _ClassVar[int]
    RELAY_DOWN_FIELD_NUMBER: _ClassVar[int]
    PROXY_REFUSES_FIELD_NUMBER: _ClassVar[int]
    WRONG_KEY_FIELD_NUMBER: _ClassVar[int]
    name: str
    generation: int
    early: bool
    relay_down: bool
    proxy_refuses: bool
    wrong_key: bool
    def __init__(self, name: _Optional[str] = ..., generation: _Optional[int] = ..., early: _Optional[bool] = ..., relay_down: _Optional[bool] = ..., proxy_refuses: _Optional[bool] = ..., wrong_key: _Optional[bool] = ...) -> None: ...

class Finish(_message.Message):
    __slots__ = ("ending", "totals", "model")
    ENDING_FIELD_NUMBER: _ClassVar[int]
    TOTALS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    ending: _documents_pb2.Ending
    totals: Totals
    model: _documents_pb2.Model
    def __init__(self, ending: _Optional[_Union[_documents_pb2.Ending, _Mapping]] = ..., totals: _Optional[_Union[Totals, _Mapping]] = ..., model: _Optional[_Union[_documents_pb2.Model, _Mapping]] = ...) -> None: ...

class Totals(_message.Message):
    __slots__ = ("rows", "rounds", "iterations", "solve_seconds", "residual", "objective")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    SOLVE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    rows: int
    rounds: int
    iterations: int
    solve_seconds: float
    residual: float
    objective: float
    def __init__(self, rows: _Optional[int] = ..., rounds: _Optional[int] = ..., iterations: _Optional[int] = ..., solve_seconds: _Optional[float] = ..., residual: _Optional[float] = ..., objective: _Optional[float] = ...) -> None: ...

class Notice(_message.Message):
    __slots__ = ("welcome", "awaiting", "plan", "ending")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    AWAITING_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    ENDING_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    awaiting: Awaiting
    plan: Plan
    ending: _documents_pb2.Ending
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., awaiting: _Optional[_Union[Awaiting, _Mapping]] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., ending: _Optional[_Union[_documents_pb2.Ending, _Mapping]] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: _documents_pb2.Study
    def __init__(self, study: _Optional[_Union[_documents_pb2.Study, _Mapping]] = ...) -> None: ...

class Awaiting(_message.Message):
    __slots__ = ("names",)
    NAMES_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, names: _Optional[_Iterable[str]] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("run", "generation", "place", "contacts", "fallbacks", "mediates")
    RUN_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    PLACE_FIELD_NUMBER: _ClassVar[int]
    CONTACTS_FIELD_NUMBER: _ClassVar[int]
    FALLBACKS_FIELD_NUMBER: _ClassVar[int]
    MEDIATES_FIELD_NUMBER: _ClassVar[int]
    run: str
    generation: int
    place: Place
    contacts: _containers.RepeatedCompositeFieldContainer[Contact]
    fallbacks: _containers.RepeatedCompositeFieldContainer[Contact]
    mediates: bool
    def __init__(self, run: _Optional[str] = ..., generation: _Optional[int] = ..., place: _Optional[_Union[Place, _Mapping]] = ..., contacts: _Optional[_Iterable[_Union[Contact, _Mapping]]] = ..., fallbacks: _Optional[_Iterable[_Union[Contact, _Mapping]]] = ..., mediates: _Optional[bool] = ...) -> None: ...

class Contact(_message.Message):
    __slots__ = ("name", "address")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    name: str
    address: str
    def __init__(self, name: _Optional[str] = ..., address: _Optional[str] = ...) -> None: ...

class Place(_message.Message):
    __slots__ = ("name", "number", "neighbours", "graph", "parent", "children", "depth", "height")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    GRAPH_FIELD_NUMBER: _ClassVar[int]
    PARENT_FIELD_NUMBER: _ClassVar[int]
    CHILDREN_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    name: str
    number: int
    neighbours: _containers.RepeatedScalarFieldContainer[str]
    graph: Graph
    parent: str
    children: _containers.RepeatedScalarFieldContainer[str]
    depth: int
    height: int
    def __init__(self, name: _Optional[str] = ..., number: _Optional[int] = ..., neighbours: _Optional[_Iterable[str]] = ..., graph: _Optional[_Union[Graph, _Mapping]] = ..., parent: _Optional[str] = ..., children: _Optional[_Iterable[str]] = ..., depth: _Optional[int] = ..., height: _Optional[int] = ...) -> None: ...

class Graph(_message.Message):
    __slots__ = ("agents", "degree_sum", "connectivity", "signless_radius")
    AGENTS_FIELD_NUMBER: _ClassVar[int]
    DEGREE_SUM_FIELD_NUMBER: _ClassVar[int]
    CONNECTIVITY_FIELD_NUMBER: _ClassVar[int]
    SIGNLESS_RADIUS_FIELD_NUMBER: _ClassVar[int]
    agents: int
    degree_sum: int
    connectivity: float
    signless_radius: float
    def __init__(self, agents: _Optional[int] = ..., degree_sum: _Optional[int] = ..., connectivity: _Optional[float] = ..., signless_radius: _Optional[float] = ...) -> None: ...
