"""The shipped examples: ``data/<kind>/<name>.<suffix>``, described in each folder's index."""

from dataclasses import dataclass
from pathlib import Path

DATA = Path(__file__).parents[1] / "data"
_INDEX = "index.toml"


@dataclass(frozen=True)
class Example:
    name: str
    kind: str
    file: Path  #: the one that its reader opens
    description: str
    source: str

    @property
    def files(self) -> list[Path]:
        """The main file and its companions, such as a record's data and settings."""
        return sorted(self.file.parent.glob(f"{self.name}.*"))


def examples(kind: str | None = None) -> dict[str, Example]:
    """The examples of one kind, or all, by name.

    An index has a table per example, with the keys ``file``, ``description`` and ``source``.
    """
    from gridlane._io.toml import loads

    found = {}
    for index in sorted(DATA.glob(f"{kind or '*'}/{_INDEX}")):
        for name, entry in loads(index.read_text("utf-8")).items():
            file = index.parent / entry["file"]
            found[name] = Example(
                name, index.parent.name, file, entry["description"], entry["source"]
            )
    return found
