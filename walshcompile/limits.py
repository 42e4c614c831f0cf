"""Upper bounds on input, far above real use. Each is checked before anything is allocated."""

MAX_SAMPLES = 50_000_000  # in one job's buffers together
# In a buffer with a carrier, or in one that keeps changing through a line.
MAX_FILTERED_SAMPLES = 4_000_000
MAX_SEGMENTS = 20_000_000  # in one pulse
MAX_PALEY_INDEX = 2**16 - 1
MAX_GATES = 10_000  # gates and sequences in one job
MAX_LINES = 32  # line entries in one job
MAX_LEVELS = 16  # of a qubit; a ladder that needs more most likely has a wrong anharmonicity
MAX_NEIGHBOURS = 16  # each one is a propagation of its own
MAX_TOLERANCES = 10  # each one doubles the corners to try
MAX_JOB_BYTES = 4 * 2**20
MAX_DATA_BYTES = 64 * 2**20  # one data file
MAX_EXPRESSION_LENGTH = 200
MAX_EXPRESSION_DEPTH = 16
MAX_ANGLE = 1e6  # rad, for one angle and for a pulse's whole rotation
MAX_NAME_LENGTH = 64
MAX_NESTING = 8  # of a circuit's repeats; OpenQASM definitions may nest four times as deep
MAX_RUNS = 10_000  # in one circuit
MAX_CIRCUIT_STEPS = 1_000_000  # in all runs of one circuit, once unrolled
MAX_RUN_SECONDS = 100.0
MAX_QASM_BYTES = 2**20
