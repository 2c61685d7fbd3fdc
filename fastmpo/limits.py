"""The largest requests that fastmpo accepts. docs/commands.md lists them for users."""

SITES = 100_000
DIMENSION = 8  # a two-site transfer matrix has dim⁸ entries
DEPTH = 100_000
BOND = 1_000_000
TOLERANCE_BOND = 1024  # how far a tolerance raises χ, where no ceiling is given
OPERATIONS = 2_000_000  # in one circuit, after gate definitions are expanded
STEPS = 10_000_000  # after routing has added its swaps
OPERATION_STATES = 64  # side of one gate's matrix: six qubits
NESTING = 100  # of gate definitions and of conditions
TASKS = 200_000
SHOTS = 100_000_000
DENSE_ENTRIES = 2**26  # a density matrix of 13 qubits, or the probabilities of 26
PRINTED_BITS = 20  # for a printed table of exact probabilities
TEXT_BYTES = 64 * 2**20
THREADS = 1024
SEED = 2**63 - 1
# Between garbage collections, in a process of ours. Python's 700 cost a tenth of a command's start.
YOUNG_OBJECTS = 50_000
