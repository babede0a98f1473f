"""Limits past which input is refused or a wait is given up."""

MAX_AGENTS = 2_000
MAX_PARTNERS = 16  # that a site masks against
MAX_COLUMNS = 100_000  # of a file, and coefficients of a model
MAX_SYSTEM = 10_000  # the lesser of a site's rows and the model's columns: it factorises a matrix that wide
MAX_SHARED_COLUMNS = 3_000  # with shared curvature, which sends a matrix that wide
MAX_LEVELS = 1_000  # of one categorical column, over all sites
MAX_NAME_LENGTH = 200  # characters of a column name or a level
MAX_LINE_BYTES = 16 * 2**20
MAX_MAGNITUDE = 1e100  # of a cell: sums of squares must stay finite
MAX_MESSAGE_BYTES = 256 * 2**20

MIN_COUNT = 5  # rows that a sum may rest on, unless a site sets its own
PEER_TIMEOUT = 300.0  # seconds, unless a site sets its own
