"""Upper bounds on input, far above real use. Each is checked before anything is allocated."""

MAX_SAMPLES = 50_000_000  # in one job's buffers together
MAX_FILTERED_SAMPLES = (
    4_000_000  # in a buffer with a carrier, or that keeps changing through a line
)
MAX_SEGMENTS = 20_000_000  # in one pulse
MAX_PALEY_INDEX = 2**16 - 1
MAX_GATES = 10_000  # gates and sequences in one job
MAX_LINES = 32  # line entries in one job
MAX_TOLERANCES = 10  # each one doubles the corners to try
MAX_JOB_BYTES = 4 * 2**20
MAX_DATA_BYTES = 64 * 2**20  # one data file
MAX_EXPRESSION_LENGTH = 200
MAX_EXPRESSION_DEPTH = 16
MAX_ANGLE = 1e6  # rad, for one angle and for a pulse's whole rotation
MAX_NAME_LENGTH = 64
