"""The columns that the command line's arguments pick from a file."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass
