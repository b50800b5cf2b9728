"""Opens a network file, whichever program wrote it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridlane._errors import InputError, warn
from gridlane._grid.network import Network
from gridlane._grid.readers.draft import Draft
from gridlane._io.text import PathLike, decode, locate, plain_digits, read_bytes

#: A 100,000-bus network takes 30 to 80 MiB, depending on the format.
SIZE_LIMIT = 256 * 2**20

_SUFFIXES = (".m", ".mat", ".raw", ".json")


def read_network(path: PathLike | Mapping[str, Any]) -> Network:
    """Read a network from a file, a shipped example or a pandapower net.

    Parameters
    ----------
    path
        A MATPOWER case (``.m``, ``.mat``), a PSS/E RAW file of revision 32 to 35 (``.raw``), a
        ``.json`` file from pandapower or from `Network.save`, the name of a shipped example such
        as "case118", or a live pandapower net. With any other suffix, the content decides.
        Nothing in a file is ever run as code.

    Returns
    -------
    Network
        With the file's buses in the file's order, followed by any auxiliary ones.

    Raises
    ------
    InputError
        Names the file, the line or table, and the cause.

    Warns
    -----
    InputWarning
        For each kind of thing that the file holds and the model does not, such as DC lines.

    Examples
    --------
    >>> read_network("case14")
    Network('case14', 14 buses, 5 generators, 20 branches, load 259 MW)
    """
    # An absurd number in a file may overflow on its way to the model, which then refuses it.
    with np.errstate(all="ignore"):
        if isinstance(path, Mapping):
            from gridlane._grid.readers.pandapower.case import read_live

            draft = Draft("pandapower net", str(path.get("name") or ""))
            network = read_live(path, draft)
        else:
            file = locate(path, "networks")
            draft = Draft(str(file), file.stem)
            network = _read_file(file, draft)
    for message in draft.warnings:
        warn(message)
    return network


def _read_file(file: Path, draft: Draft) -> Network:
    data = read_bytes(file, limit=SIZE_LIMIT)
    suffix = file.suffix.lower()
    if suffix == ".mat" or (suffix not in _SUFFIXES and data.startswith(b"MATLAB ")):
        from gridlane._grid.readers.matpower import read_mat

        return read_mat(data, draft)
    if suffix not in _SUFFIXES and b"\0\0\0\0" in data[:1024]:
        raise _unknown_format(draft)
    text = decode(data, file)
    del data
    if not text or text.isspace():
        raise draft.error("the file is empty.")
    if suffix not in _SUFFIXES:
        suffix = _suffix_from_content(text, draft)
    if suffix == ".json":
        return _read_json(text, draft)
    if suffix == ".raw":
        from gridlane._grid.readers.psse.case import read_raw

        return read_raw(plain_digits(text), draft)
    from gridlane._grid.readers.matpower import read_m

    return read_m(plain_digits(text), draft)


def _suffix_from_content(text: str, draft: Draft) -> str:
    head = text[:1000].lstrip()
    if head.startswith("{"):
        return ".json"
    if re.match(r"@!|0[ ,;\t]", head):
        return ".raw"
    if "baseMVA" in text:
        return ".m"
    raise _unknown_format(draft)


def _unknown_format(draft: Draft) -> InputError:
    return draft.error(
        "this is no network that gridlane reads: MATPOWER .m or .mat, PSS/E .raw, "
        "or .json from pandapower or gridlane."
    )


def _read_json(text: str, draft: Draft) -> Network:
    from gridlane._grid import network_format
    from gridlane._io.settings import parse_mapping

    # Each bracket or comma becomes a Python object many times its size.
    if 4 * (text.count("[") + text.count("{")) + text.count(",") > network_format.MOST_VALUES:
        raise draft.error(f"the file has more than {network_format.MOST_VALUES:,} values.")
    document = parse_mapping(text, draft.file)
    if document.get("format") == network_format.FORMAT:
        return network_format.from_document(document, draft)
    if document.get("_class") != "pandapowerNet":
        raise _unknown_format(draft)
    from gridlane._grid.readers.pandapower.case import read_saved

    return read_saved(document, draft)
