"""Columns of numbers and times from data files, as people save them."""

from rsim.files.tables.options import TableOptions
from rsim.files.tables.reader import read_events, read_table, read_texts
from rsim.files.tables.table import Events, Table

__all__ = ["Events", "Table", "TableOptions", "read_events", "read_table", "read_texts"]
