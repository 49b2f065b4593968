"""Columns of numbers from data files, as people save them."""

from rsim.files.tables.options import TableOptions
from rsim.files.tables.reader import read_table
from rsim.files.tables.table import Table

__all__ = ["Table", "TableOptions", "read_table"]
