"""Input past these limits is refused, and a wait past them is given up."""

MAX_AGENTS = 2_000
MAX_PARTNERS = 16  # that a site masks against
MAX_COLUMNS = 100_000  # of a file, and coefficients of a model
MAX_SYSTEM = 10_000  # the lesser of a site's rows and the model's columns: it factorises a matrix that wide
MAX_SHARED_COLUMNS = 3_000  # with shared curvature, which sends a matrix that wide
MAX_COVARIANCE = 200  # coefficients whose covariance matrix a model holds
MAX_RELATION_TERMS = 40_000  # in the relations between columns that a model holds
MAX_PROBES = 100  # directions whose curvature is summed, to find collinear columns without shared curvature
MAX_LEVELS = 1_000  # of one categorical column, over all sites
MAX_CLASSES = 100  # of a multinomial target
MAX_RESTRICTED_COLUMNS = 300  # of a linear model with a random intercept, whose every step sums two matrices
MAX_GROUPS = 100  # of a first table
MAX_TABLE_NUMBERS = 400_000  # counts that a first table is made from: masked, they fill half a message
MAX_NAME_LENGTH = 200  # characters of a column name or a level
MAX_NOTES = 20  # different ones from the sites' files, in one model
MAX_NOTE_LENGTH = 400  # characters
MAX_SKIPPED_ROWS = 50  # under a header: they must leave enough of the first rows to judge the columns by
MAX_LINE_BYTES = 16 * 2**20
MAX_MAGNITUDE = 1e100  # of a cell: sums of squares must stay finite
MAX_MESSAGE_BYTES = 256 * 2**20
MAX_RELAYED = 1_024  # links through a relay
MAX_RELAYED_EACH = 512  # links of one site through a relay

MAX_ENTRIES = MAX_COLUMNS + 1  # of one list or table in a study: every column, and `*`
MAX_TEXT = 4_096  # characters of a text in a study, such as a path or the name of a column to drop
MAX_DEPTH = 8  # of a study's lists, tables and dotted keys
MAX_VALUES = 1_000_000  # in a study
MAX_STUDY_BYTES = 16 * 2**20  # of a study file, or a file of edges
MAX_STUDY_LINES = 2_000_000  # of either file: `MAX_AGENTS` agents have nearly this many pairs
MAX_JSON_VALUES = 20_000_000  # in a model: the largest path has under six million coefficients
MAX_FORMULA_DEPTH = 50  # of a formula's syntax tree, in which a bracket counts twice
MAX_INTERACTION = 10  # variables in one term
MAX_POWER = 100  # the size of a constant exponent in a formula
MAX_KNOTS = 50  # inside one spline
MAX_WEIGHT = 1e30  # of a row. The least weight other than zero is its inverse
MAX_OFFSET = 200  # in a model with a link, where exp() of it must stay finite
MAX_COMPUTED_CELLS = 5 * 10**8  # that a formula's terms add to a site's own

DAY = 86_400  # seconds
MAX_ANALYSTS = 1_000  # of a standing consortium
MAX_TABLES = 100  # that a standing site offers
MAX_QUEUE = 500  # unfinished studies
MAX_QUEUE_EACH = 100  # unfinished studies of one analyst
MAX_SUBMISSION_BYTES = 256 * 2**10
MAX_SUBMISSIONS = 600  # by one analyst in a minute
MAX_SUBMISSION_DAYS = 30  # from signing a study to its start

MAX_DISCLOSED_LEVELS = 100  # of one column, unless a site sets its own
MIN_COUNT = 5  # rows that a sum may rest on, unless a site sets its own
PEER_TIMEOUT = 300.0  # seconds, unless a site sets its own
