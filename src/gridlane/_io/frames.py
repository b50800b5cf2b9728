"""Results as pandas tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas


def data_frame(columns: Mapping[str, object]) -> "pandas.DataFrame":
    import pandas  # slow to import, and few jobs need it

    return pandas.DataFrame(columns)
