"""A search's scores on disk.

A search is a function of its seed and of the scores that it gets. So the scores are all that a
checkpoint needs: a resumed search runs again from the start, and looks up what it had computed.

The file is a NumPy ``.npz`` without pickles, whose zip comment is the SHA-256 of all before it.
"""

import glob
import hashlib
import io
import os
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gridlane._arrays import Bools
from gridlane._errors import InputError, quoted
from gridlane._io.text import PathLike
from gridlane._io.writing import atomic_write, output_path
from gridlane._jobs import require_memory
from gridlane._planning.archive import Archive
from gridlane._planning.chromosome import Genes
from gridlane._planning.scoring import Scorer, Scores
from gridlane._planning.study import Study

FORMAT, VERSION = "gridlane.checkpoint", 1
_DIGEST_LENGTH = 64
_LEAST_INTERVAL_S = 0.2
_WORK_PER_WRITE = 30  # so that writing takes at most 3 % of the time

# What the digests of version 1 cover. Names and ratings change no score.
_NETWORK_COLUMNS = """bus bus_type p_load q_load p_load_current q_load_current p_load_admittance
q_load_admittance g_shunt b_shunt vm va_deg auxiliary gen_bus p_gen q_gen q_min q_max vm_setpoint
gen_in_service from_bus to_bus r x b tap shift_deg shunt_from shunt_to branch_in_service
base_mva""".split()  # noqa: SIM905
_STUDY_COLUMNS = """load_scale voltage_limits q_limits buses size_mvar max_capacitors max_reactors
fixed_cost cost_per_bank ultc_cost population generations crossover mutation""".split()  # noqa: SIM905


class Checkpoint:
    """Stands between a search and its scorer. Opening one reads the file, or else creates it."""

    def __init__(self, path: PathLike, scorer: Scorer, **settings: str) -> None:
        self.path = output_path(path)
        study = scorer.chromosome.study
        self._identity = {"study": _study_digest(study), **settings}
        self._archive = Archive(scorer.chromosome, self._compute)
        self._archive.after_slice = self._save_if_due
        self._scorer = scorer
        self._unsaved, self._due = False, 0.0
        if self.path.exists():
            self._load()
        else:
            self._write()
        self._remove_drafts()

    def scores(self, genes: Genes, margin: Bools) -> Scores:
        """As `Scorer.for_search`, hiding any margin that the search has yet to ask for."""
        rows = self._archive.score(genes, margin)
        scores = Scores(*self._archive.scores[rows].T)
        return scores._replace(lambda_max=np.where(margin, scores.lambda_max, np.nan))

    def save(self) -> None:
        if self._unsaved:
            self._write()

    def _compute(self, genes: Genes, margin: Bools) -> Scores:
        self._unsaved = True
        return self._scorer.for_search(genes, margin)

    def _save_if_due(self) -> None:
        if (started := time.monotonic()) >= self._due:
            self.save()
            now = time.monotonic()
            self._due = now + max(_LEAST_INTERVAL_S, _WORK_PER_WRITE * (now - started))

    def _write(self) -> None:
        self._unsaved = False  # a write that fails is not tried again on the way out
        archive, buffer = self._archive, io.BytesIO()
        arrays: dict[str, Any] = {"format": FORMAT, "format_version": VERSION, **self._identity}
        for name in ("genes", "scores", "complete"):
            arrays[name] = getattr(archive, name)[: archive.count]
        np.savez(buffer, **arrays)
        with zipfile.ZipFile(buffer, "a") as package:
            package.comment = bytes(_DIGEST_LENGTH)
        body = buffer.getbuffer()[:-_DIGEST_LENGTH]
        existed = self.path.exists()
        try:
            with atomic_write(self.path) as file:
                file.write(body)
                file.write(hashlib.sha256(body).hexdigest().encode())
        except InputError as error:
            kept = " The last good checkpoint is kept: run again to resume." if existed else ""
            raise InputError(f"{error}{kept}") from None

    def _load(self) -> None:
        arrays = self._read()
        if (version := str(arrays.get("format_version"))) != str(VERSION):
            raise self._refusal(
                f"its format version is {quoted(version)}, and this release reads version {VERSION}"
            )
        for key, wanted in self._identity.items():
            if (found := str(arrays.get(key))) != wanted:
                raise self._refusal(
                    "it is the checkpoint of another study, or of this one before an edit"
                    if key == "study"
                    else f"it is of a search with {key} {quoted(found)}, not {quoted(wanted)}"
                )
        if not self._fits(arrays):
            raise self._refusal("it is damaged")
        self._archive.restore(arrays["genes"], arrays["scores"], arrays["complete"])

    def _read(self) -> dict[str, Any]:
        try:
            require_memory(3 * self.path.stat().st_size, f"{self.path}: reading it")
            data = self.path.read_bytes()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}.") from None
        digest = hashlib.sha256(data[:-_DIGEST_LENGTH]).hexdigest().encode()
        if digest == data[-_DIGEST_LENGTH:]:
            with suppress(ValueError, OSError, EOFError, zipfile.BadZipFile):
                arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
                if str(arrays.get("format")) == FORMAT:
                    return arrays
        raise self._refusal("it is damaged, or no checkpoint")

    def _fits(self, arrays: dict[str, Any]) -> bool:
        count = np.size(arrays.get("complete", ()))
        for name in ("genes", "scores", "complete"):
            found, model = np.asarray(arrays.get(name)), getattr(self._archive, name)
            if found.dtype != model.dtype or found.shape != (count, *model.shape[1:]):
                return False
        return True

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}: cannot resume, as {cause}. The file is left as it is: "
            "name another checkpoint, or delete this one to start afresh."
        )

    def _remove_drafts(self) -> None:
        """A process that is killed while it writes leaves the draft of `atomic_write` behind."""
        final = Path(os.path.realpath(self.path))
        if len(final.name) < 40:  # a longer name is cut short there, and may be another file's
            for draft in final.parent.glob(f".{glob.escape(final.name)}.{'[0-9a-f]' * 8}.part"):
                with suppress(OSError):
                    draft.unlink()


def _study_digest(study: Study) -> str:
    columns = [getattr(study.network, name) for name in _NETWORK_COLUMNS]
    columns += [getattr(study, name) for name in _STUDY_COLUMNS]
    columns += [[*u.branch, u.circuit or 0, u.bus, u.voltage, *u.tap_limits] for u in study.ultcs]
    columns += [[level.load_scale, level.weight] for level in study.levels]
    digest = hashlib.sha256(study.margin.encode())
    for column in [*columns, study._branches_out]:
        values = np.asarray(column).astype("<c16")
        digest.update(values.size.to_bytes(8, "little") + values.tobytes())
    return digest.hexdigest()
