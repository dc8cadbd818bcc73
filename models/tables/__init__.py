"""One forgiving reader for tables as people save them."""

from gsmp.models.tables.logs import LogRow, read_log
from gsmp.models.tables.observations import read_column

__all__ = ["LogRow", "read_column", "read_log"]
