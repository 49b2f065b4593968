"""Sizes beyond which a data file is refused rather than left to exhaust memory."""

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000
LINE_BYTES = 1_000_000
ROWS = 10_000_000
VALUES = 50_000_000
SHEET_CELLS = 20_000_000

# The delimiter and the header are looked for in this many rows that are not empty.
OPENING_ROWS = 200
