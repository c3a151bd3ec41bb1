"""The flags of every command that reads a data file."""

from edge_agent.cli.option_flags import option_flags
from edge_agent.tables.options import ReadOptions

table_options = option_flags(ReadOptions, "read_options")
