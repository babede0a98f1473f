from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Array(_message.Message):
    __slots__ = ("shape", "data")
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class Payload(_message.Message):
    __slots__ = ("roll_call", "moments", "evaluations", "decisions", "tally", "information", "inference", "dependence", "residues", "rescale", "spreads")
    ROLL_CALL_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    INFORMATION_FIELD_NUMBER: _ClassVar[int]
    INFERENCE_FIELD_NUMBER: _ClassVar[int]
    DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    RESIDUES_FIELD_NUMBER: _ClassVar[int]
    RESCALE_FIELD_NUMBER: _ClassVar[int]
    SPREADS_FIELD_NUMBER: _ClassVar[int]
    roll_call: RollCall
    moments: Moments
    evaluations: Evaluations
    decisions: Decisions
    tally: Tally
    information: Information
    inference: Inference
    dependence: Dependence
    residues: Residues
    rescale: Rescale
    spreads: Spreads
    def __init__(self, roll_call: _Optional[_Union[RollCall, _Mapping]] = ..., moments: _Optional[_Union[Moments, _Mapping]] = ..., evaluations: _Optional[_Union[Evaluations, _Mapping]] = ..., decisions: _Optional[_Union[Decisions, _Mapping]] = ..., tally: _Optional[_Union[Tally, _Mapping]] = ..., information: _Optional[_Union[Information, _Mapping]] = ..., inference: _Optional[_Union[Inference, _Mapping]] = ..., dependence: _Optional[_Union[Dependence, _Mapping]] = ..., residues: _Optional[_Union[Residues, _Mapping]] = ..., rescale: _Optional[_Union[Rescale, _Mapping]] = ..., spreads: _Optional[_Union[Spreads, _Mapping]] = ...) -> None: ...

class RollCall(_message.Message):
    __slots__ = ("census", "memory", "rounds", "iterations", "revision", "keys")
    CENSUS_FIELD_NUMBER: _ClassVar[int]
    MEMORY_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    census: Census
    memory: Memory
    rounds: int
    iterations: int
    revision: int
    keys: _containers.RepeatedCompositeFieldContainer[MaskKey]
    def __init__(self, census: _Optional[_Union[Census, _Mapping]] = ..., memory: _Optional[_Union[Memory, _Mapping]] = ..., rounds: _Optional[int] = ..., iterations: _Optional[int] = ..., revision: _Optional[int] = ..., keys: _Optional[_Iterable[_Union[MaskKey, _Mapping]]] = ...) -> None: ...

class MaskKey(_message.Message):
    __slots__ = ("name", "public", "signature", "certificate")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    name: str
    public: bytes
    signature: bytes
    certificate: bytes
    def __init__(self, name: _Optional[str] = ..., public: _Optional[bytes] = ..., signature: _Optional[bytes] = ..., certificate: _Optional[bytes] = ...) -> None: ...

class Census(_message.Message):
    __slots__ = ("headings", "levels", "undropped", "unseen_labels", "codings", "notes")
    HEADINGS_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    UNDROPPED_FIELD_NUMBER: _ClassVar[int]
    UNSEEN_LABELS_FIELD_NUMBER: _ClassVar[int]
    CODINGS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    headings: _containers.RepeatedCompositeFieldContainer[Heading]
    levels: _containers.RepeatedCompositeFieldContainer[Levels]
    undropped: _containers.RepeatedScalarFieldContainer[str]
    unseen_labels: _containers.RepeatedScalarFieldContainer[str]
    codings: _containers.RepeatedCompositeFieldContainer[Coding]
    notes: _containers.RepeatedCompositeFieldContainer[SiteNote]
    def __init__(self, headings: _Optional[_Iterable[_Union[Heading, _Mapping]]] = ..., levels: _Optional[_Iterable[_Union[Levels, _Mapping]]] = ..., undropped: _Optional[_Iterable[str]] = ..., unseen_labels: _Optional[_Iterable[str]] = ..., codings: _Optional[_Iterable[_Union[Coding, _Mapping]]] = ..., notes: _Optional[_Iterable[_Union[SiteNote, _Mapping]]] = ...) -> None: ...

class Coding(_message.Message):
    __slots__ = ("column", "spellings", "schemes", "most_levels")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    SPELLINGS_FIELD_NUMBER: _ClassVar[int]
    SCHEMES_FIELD_NUMBER: _ClassVar[int]
    MOST_LEVELS_FIELD_NUMBER: _ClassVar[int]
    column: str
    spellings: _containers.RepeatedScalarFieldContainer[str]
    schemes: _containers.RepeatedScalarFieldContainer[str]
    most_levels: int
    def __init__(self, column: _Optional[str] = ..., spellings: _Optional[_Iterable[str]] = ..., schemes: _Optional[_Iterable[str]] = ..., most_levels: _Optional[int] = ...) -> None: ...

class SiteNote(_message.Message):
    __slots__ = ("text", "sites", "count")
    TEXT_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    text: str
    sites: _containers.RepeatedScalarFieldContainer[str]
    count: int
    def __init__(self, text: _Optional[str] = ..., sites: _Optional[_Iterable[str]] = ..., count: _Optional[int] = ...) -> None: ...

class Heading(_message.Message):
    __slots__ = ("sites", "features", "targets", "indexed")
    SITES_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    INDEXED_FIELD_NUMBER: _ClassVar[int]
    sites: _containers.RepeatedCompositeFieldContainer[Site]
    features: _containers.RepeatedScalarFieldContainer[str]
    targets: _containers.RepeatedScalarFieldContainer[str]
    indexed: bool
    def __init__(self, sites: _Optional[_Iterable[_Union[Site, _Mapping]]] = ..., features: _Optional[_Iterable[str]] = ..., targets: _Optional[_Iterable[str]] = ..., indexed: _Optional[bool] = ...) -> None: ...

class Site(_message.Message):
    __slots__ = ("number", "name", "rows", "left_out", "checksum", "min_count")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    MIN_COUNT_FIELD_NUMBER: _ClassVar[int]
    number: int
    name: str
    rows: int
    left_out: int
    checksum: str
    min_count: int
    def __init__(self, number: _Optional[int] = ..., name: _Optional[str] = ..., rows: _Optional[int] = ..., left_out: _Optional[int] = ..., checksum: _Optional[str] = ..., min_count: _Optional[int] = ...) -> None: ...

class Levels(_message.Message):
    __slots__ = ("column", "names")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    column: str
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, column: _Optional[str] = ..., names: _Optional[_Iterable[str]] = ...) -> None: ...

class Moments(_message.Message):
    __slots__ = ("rows", "mean", "squares")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SQUARES_FIELD_NUMBER: _ClassVar[int]
    rows: float
    mean: Array
    squares: Array
    def __init__(self, rows: _Optional[float] = ..., mean: _Optional[_Union[Array, _Mapping]] = ..., squares: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Spreads(_message.Message):
    __slots__ = ("rows", "mean", "squares")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    SQUARES_FIELD_NUMBER: _ClassVar[int]
    rows: Array
    mean: Array
    squares: Array
    def __init__(self, rows: _Optional[_Union[Array, _Mapping]] = ..., mean: _Optional[_Union[Array, _Mapping]] = ..., squares: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Evaluations(_message.Message):
    __slots__ = ("each",)
    EACH_FIELD_NUMBER: _ClassVar[int]
    each: _containers.RepeatedCompositeFieldContainer[Evaluation]
    def __init__(self, each: _Optional[_Iterable[_Union[Evaluation, _Mapping]]] = ...) -> None: ...

class Evaluation(_message.Message):
    __slots__ = ("losses", "gradients", "curvature", "null_loss")
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    GRADIENTS_FIELD_NUMBER: _ClassVar[int]
    CURVATURE_FIELD_NUMBER: _ClassVar[int]
    NULL_LOSS_FIELD_NUMBER: _ClassVar[int]
    losses: Array
    gradients: Array
    curvature: Array
    null_loss: float
    def __init__(self, losses: _Optional[_Union[Array, _Mapping]] = ..., gradients: _Optional[_Union[Array, _Mapping]] = ..., curvature: _Optional[_Union[Array, _Mapping]] = ..., null_loss: _Optional[float] = ...) -> None: ...

class Decisions(_message.Message):
    __slots__ = ("each", "null_loss", "review")
    EACH_FIELD_NUMBER: _ClassVar[int]
    NULL_LOSS_FIELD_NUMBER: _ClassVar[int]
    REVIEW_FIELD_NUMBER: _ClassVar[int]
    each: _containers.RepeatedCompositeFieldContainer[Decision]
    null_loss: float
    review: Review
    def __init__(self, each: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ..., null_loss: _Optional[float] = ..., review: _Optional[_Union[Review, _Mapping]] = ...) -> None: ...

class Review(_message.Message):
    __slots__ = ("stalled", "imbalance", "suspects")
    STALLED_FIELD_NUMBER: _ClassVar[int]
    IMBALANCE_FIELD_NUMBER: _ClassVar[int]
    SUSPECTS_FIELD_NUMBER: _ClassVar[int]
    stalled: bool
    imbalance: float
    suspects: Array
    def __init__(self, stalled: _Optional[bool] = ..., imbalance: _Optional[float] = ..., suspects: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Decision(_message.Message):
    __slots__ = ("checked", "anchor", "metric", "objective", "residual", "certified", "restart", "points", "request", "onward")
    CHECKED_FIELD_NUMBER: _ClassVar[int]
    ANCHOR_FIELD_NUMBER: _ClassVar[int]
    METRIC_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    CERTIFIED_FIELD_NUMBER: _ClassVar[int]
    RESTART_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    ONWARD_FIELD_NUMBER: _ClassVar[int]
    checked: Samples
    anchor: Sample
    metric: Array
    objective: float
    residual: float
    certified: bool
    restart: bool
    points: Array
    request: bytes
    onward: Array
    def __init__(self, checked: _Optional[_Union[Samples, _Mapping]] = ..., anchor: _Optional[_Union[Sample, _Mapping]] = ..., metric: _Optional[_Union[Array, _Mapping]] = ..., objective: _Optional[float] = ..., residual: _Optional[float] = ..., certified: _Optional[bool] = ..., restart: _Optional[bool] = ..., points: _Optional[_Union[Array, _Mapping]] = ..., request: _Optional[bytes] = ..., onward: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Sample(_message.Message):
    __slots__ = ("point", "loss", "gradient")
    POINT_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    point: Array
    loss: float
    gradient: Array
    def __init__(self, point: _Optional[_Union[Array, _Mapping]] = ..., loss: _Optional[float] = ..., gradient: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Samples(_message.Message):
    __slots__ = ("points", "losses", "gradients")
    POINTS_FIELD_NUMBER: _ClassVar[int]
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    GRADIENTS_FIELD_NUMBER: _ClassVar[int]
    points: Array
    losses: Array
    gradients: Array
    def __init__(self, points: _Optional[_Union[Array, _Mapping]] = ..., losses: _Optional[_Union[Array, _Mapping]] = ..., gradients: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Tally(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: Array
    def __init__(self, values: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Information(_message.Message):
    __slots__ = ("hessian", "loss", "meat", "clusters")
    HESSIAN_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    MEAT_FIELD_NUMBER: _ClassVar[int]
    CLUSTERS_FIELD_NUMBER: _ClassVar[int]
    hessian: Array
    loss: float
    meat: _containers.RepeatedCompositeFieldContainer[Array]
    clusters: float
    def __init__(self, hessian: _Optional[_Union[Array, _Mapping]] = ..., loss: _Optional[float] = ..., meat: _Optional[_Iterable[_Union[Array, _Mapping]]] = ..., clusters: _Optional[float] = ...) -> None: ...

class Inference(_message.Message):
    __slots__ = ("table", "tests", "covariance", "clusters")
    TABLE_FIELD_NUMBER: _ClassVar[int]
    TESTS_FIELD_NUMBER: _ClassVar[int]
    COVARIANCE_FIELD_NUMBER: _ClassVar[int]
    CLUSTERS_FIELD_NUMBER: _ClassVar[int]
    table: Array
    tests: Array
    covariance: Array
    clusters: float
    def __init__(self, table: _Optional[_Union[Array, _Mapping]] = ..., tests: _Optional[_Union[Array, _Mapping]] = ..., covariance: _Optional[_Union[Array, _Mapping]] = ..., clusters: _Optional[float] = ...) -> None: ...

class Dependence(_message.Message):
    __slots__ = ("aliased", "relations", "whitened", "replaced")
    ALIASED_FIELD_NUMBER: _ClassVar[int]
    RELATIONS_FIELD_NUMBER: _ClassVar[int]
    WHITENED_FIELD_NUMBER: _ClassVar[int]
    REPLACED_FIELD_NUMBER: _ClassVar[int]
    aliased: Array
    relations: Array
    whitened: Array
    replaced: Array
    def __init__(self, aliased: _Optional[_Union[Array, _Mapping]] = ..., relations: _Optional[_Union[Array, _Mapping]] = ..., whitened: _Optional[_Union[Array, _Mapping]] = ..., replaced: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Residues(_message.Message):
    __slots__ = ("narrow", "wide")
    NARROW_FIELD_NUMBER: _ClassVar[int]
    WIDE_FIELD_NUMBER: _ClassVar[int]
    narrow: bytes
    wide: bytes
    def __init__(self, narrow: _Optional[bytes] = ..., wide: _Optional[bytes] = ...) -> None: ...

class Rescale(_message.Message):
    __slots__ = ("shifts",)
    SHIFTS_FIELD_NUMBER: _ClassVar[int]
    shifts: Array
    def __init__(self, shifts: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class Memory(_message.Message):
    __slots__ = ("census", "steps", "trail", "guess", "round", "revision")
    CENSUS_FIELD_NUMBER: _ClassVar[int]
    STEPS_FIELD_NUMBER: _ClassVar[int]
    TRAIL_FIELD_NUMBER: _ClassVar[int]
    GUESS_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    census: Census
    steps: _containers.RepeatedCompositeFieldContainer[Step]
    trail: _containers.RepeatedCompositeFieldContainer[Decisions]
    guess: Array
    round: int
    revision: int
    def __init__(self, census: _Optional[_Union[Census, _Mapping]] = ..., steps: _Optional[_Iterable[_Union[Step, _Mapping]]] = ..., trail: _Optional[_Iterable[_Union[Decisions, _Mapping]]] = ..., guess: _Optional[_Union[Array, _Mapping]] = ..., round: _Optional[int] = ..., revision: _Optional[int] = ...) -> None: ...

class Step(_message.Message):
    __slots__ = ("moments", "fit", "tally", "inference", "dependence")
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    INFERENCE_FIELD_NUMBER: _ClassVar[int]
    DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    moments: Moments
    fit: Fit
    tally: Tally
    inference: Inference
    dependence: Dependence
    def __init__(self, moments: _Optional[_Union[Moments, _Mapping]] = ..., fit: _Optional[_Union[Fit, _Mapping]] = ..., tally: _Optional[_Union[Tally, _Mapping]] = ..., inference: _Optional[_Union[Inference, _Mapping]] = ..., dependence: _Optional[_Union[Dependence, _Mapping]] = ...) -> None: ...

class Fit(_message.Message):
    __slots__ = ("status", "points", "gradient", "loss", "null_loss", "objective", "residual", "review")
    STATUS_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    LOSS_FIELD_NUMBER: _ClassVar[int]
    NULL_LOSS_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    RESIDUAL_FIELD_NUMBER: _ClassVar[int]
    REVIEW_FIELD_NUMBER: _ClassVar[int]
    status: str
    points: Array
    gradient: Array
    loss: float
    null_loss: float
    objective: float
    residual: float
    review: Review
    def __init__(self, status: _Optional[str] = ..., points: _Optional[_Union[Array, _Mapping]] = ..., gradient: _Optional[_Union[Array, _Mapping]] = ..., loss: _Optional[float] = ..., null_loss: _Optional[float] = ..., objective: _Optional[float] = ..., residual: _Optional[float] = ..., review: _Optional[_Union[Review, _Mapping]] = ...) -> None: ...
