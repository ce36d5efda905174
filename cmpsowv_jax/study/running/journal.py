"""A study's folder while it runs: each finished block of runs is a file in `unfinished/`."""

import contextlib
import io
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmpsowv_jax.study.folder import (
    HISTORIES,
    MANIFEST,
    RUNS,
    is_finished,
    read_manifest,
    read_study,
    write_manifest,
    write_study,
)
from cmpsowv_jax.study.records import Manifest, Study, StudyError
from cmpsowv_jax.system.atomic import remove_leftovers, write_atomic

from .identity import difference, study_id
from .jobs import Job, Rows, made_by, outcome
from .lock import locked

UNFINISHED = "unfinished"
_PARTS = "job*-run*.npz"


class Standing(NamedTuple):
    """How far a study has come.

    `done` has the numbers of each job's finished runs, and `revisions` the pairs of preset and
    revision that made them. `n_devices` is the count that the study began with.
    """

    done: list[set[int]]
    revisions: set[tuple[str, int]]
    n_devices: int


class Journal(contextlib.ExitStack):
    """Writes one study. As a context, it holds the folder's lock from `open` to the end."""

    def __init__(self, folder: Path, manifest: Manifest, jobs: Sequence[Job]) -> None:
        super().__init__()
        self._folder, self._parts = folder, folder / UNFINISHED
        self._manifest, self._jobs = manifest, jobs
        self._rows: list[list[Rows]] = [[] for _ in jobs]

    def open(self) -> Study | Standing:
        """The finished study, or else how far it has come. A refusal changes nothing."""
        if self._folder.exists() and not self._folder.is_dir():
            raise StudyError(f"{self._folder} is a file; a study needs a folder")
        # First without the lock, which a finished study, perhaps read-only, does not need.
        if not self._is_finished():
            self._folder.mkdir(parents=True, exist_ok=True)
            self.enter_context(locked(self._folder))
        if self._is_finished():
            study = read_study(self._folder)
            self._remove_parts()
            return study
        # The manifest of the first start names the blocks, whatever later releases add to one.
        if begun := (self._folder / MANIFEST).exists():
            self._manifest = read_manifest(self._folder)
        self._id = study_id(self._manifest)
        for path in sorted(self._parts.glob(_PARTS)):
            self._read_part(path)
        if not begun:
            write_manifest(self._folder, self._manifest)
        for name in (MANIFEST, RUNS, HISTORIES, f"{UNFINISHED}/{_PARTS}"):
            remove_leftovers(self._folder / name)
        self._parts.mkdir(exist_ok=True)
        done = [{int(n) for rows in parts for n in rows.number} for parts in self._rows]
        revisions = {
            (job.preset, int(rows.revision[0]))
            for job, parts in zip(self._jobs, self._rows, strict=True)
            for rows in parts
        }
        return Standing(done, revisions, self._manifest.settings["devices"])

    def add(self, job: int, rows: Rows) -> None:
        """Keep some finished runs of the job with this index."""
        buffer = io.BytesIO()
        np.savez(buffer, study=self._id, job=job, **rows._asdict())
        name = f"job{job}-run{rows.number[0]}-{rows.number[-1]}.npz"
        write_atomic(self._parts / name, buffer.getvalue())
        self._rows[job].append(rows)

    def finish(self) -> Study:
        """Write the results, once every run has been added."""
        best_known = {problem.name: problem.best_known for problem in self._manifest.problems}
        runs, histories, makers = [], {}, []
        for job, parts in zip(self._jobs, self._rows, strict=True):
            joined = Rows(*map(np.concatenate, zip(*parts, strict=True)))
            # Blocks overlap where `runs_per_device` was changed between two starts.
            _, in_order = np.unique(joined.number, return_index=True)
            rows = Rows(*(column[in_order] for column in joined))
            lines, histories[job.name, job.preset] = outcome(
                job, rows, best_known[job.name], self._manifest.success_tol
            )
            runs += lines
            makers += made_by(job, rows)
        study = Study(replace(self._manifest, made_by=makers), tuple(runs), histories)
        write_study(self._folder, study)
        self._remove_parts()
        return study

    def _is_finished(self) -> bool:
        """Refuses a folder that holds another study."""
        if not (self._folder / MANIFEST).exists():
            return False
        finished = is_finished(self._folder)
        if reason := difference(read_manifest(self._folder), self._manifest, finished):
            raise StudyError(
                f"{self._folder} holds another study: {reason}; "
                "run it as it was, or choose another folder"
            )
        return finished

    def _read_part(self, path: Path) -> None:
        advice = "delete that file, and its runs are made again"
        data = io.BytesIO(path.read_bytes())
        try:
            with np.load(data, allow_pickle=False) as arrays:
                study, job = str(arrays["study"]), int(arrays["job"])
                # A block that names no revision is of the first.
                stored = {"revision": np.ones(len(arrays["number"]), int), **arrays}
                rows = Rows(*(stored[name] for name in Rows._fields))
        except (zipfile.BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError) as error:
            raise StudyError(f"{path} is cut off or damaged; {advice}") from error
        if study != self._id:
            raise StudyError(f"{path} belongs to another study; {advice}")
        self._rows[job].append(rows)

    def _remove_parts(self) -> None:
        with contextlib.suppress(OSError):
            for path in list(self._parts.glob(_PARTS)):
                path.unlink()
            self._parts.rmdir()
