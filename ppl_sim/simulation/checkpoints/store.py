"""Finished runs, kept in an SQLite file as they come. docs/files.md describes the format."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ppl_sim.core.naming import FirstLabel, with_axes
from ppl_sim.errors import PplSimError, listing, warn
from ppl_sim.io.results import PathLike
from ppl_sim.simulation.job import Failure, Job, Outcome
from ppl_sim.simulation.ledger import Ledger

APPLICATION_ID = int.from_bytes(b"ppls")
FORMAT_VERSION = 2
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE facts (name TEXT PRIMARY KEY, content BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE chunks (id INTEGER PRIMARY KEY, header BLOB NOT NULL, content BLOB NOT NULL,
                     crc INTEGER NOT NULL);
COMMIT;
"""


@contextmanager
def opened(path: PathLike | None) -> Iterator["Checkpoint | None"]:
    """The checkpoint, which no other process can open meanwhile."""
    if path is None:
        yield None
        return
    checkpoint = Checkpoint(path)
    try:
        checkpoint.start()
        yield checkpoint
    finally:
        checkpoint.close()


def discard(path: Path) -> None:
    """Delete a checkpoint, unless another process is using it."""
    with suppress(_Damaged), opened(path):
        pass
    for suffix in "", "-wal":
        path.with_name(path.name + suffix).unlink(missing_ok=True)


class _Damaged(PplSimError):
    pass


class Checkpoint:
    def __init__(self, path: PathLike) -> None:
        try:
            self.path = Path(path).expanduser()
        except TypeError:
            raise PplSimError(f"checkpoint is the path of a file; got {path!r}.") from None
        self._afresh = (
            f"To start afresh, delete {self.path} or choose another path; `ppl-sim run` takes "
            "--fresh."
        )
        with self._guarded():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path, timeout=1, isolation_level=None)

    def start(self) -> None:
        with self._guarded():
            db = self._db
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.executescript("BEGIN EXCLUSIVE; COMMIT;")
            owner, version, tables = (
                db.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
            if (owner or tables) and owner != APPLICATION_ID:
                raise PplSimError(
                    f"{self.path} is a database, but not a checkpoint. Choose another path."
                )
            if version > FORMAT_VERSION:
                raise PplSimError(
                    f"{self.path} is in checkpoint format {version}, and this ppl_sim reads "
                    f"formats up to {FORMAT_VERSION}. Upgrade ppl_sim to resume it."
                )
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            self._outdated = bool(tables) and version < FORMAT_VERSION
            if not tables:
                db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:  # from a damaged schema
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise PplSimError(
                    f"The checkpoint {self.path} is in use by another process. Wait for that to "
                    "end, or choose another path."
                ) from None
            writing = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")
            if isinstance(error, OSError) or code.startswith(writing):
                raise PplSimError(
                    f"Could not write the checkpoint {self.path}: {error}. Is the disk full, or "
                    "the path not a writable file? Runs already in it are safe: mend that and run "
                    "again."
                ) from None
            raise self._damaged(str(error)) from None

    def _damaged(self, how: str) -> PplSimError:
        return _Damaged(f"{self.path} is damaged, or is not a checkpoint ({how}). {self._afresh}")

    def _checked(self, crc: Any, *parts: Any) -> None:
        if not all(isinstance(part, bytes) for part in parts) or zlib.crc32(b"".join(parts)) != crc:
            raise self._damaged("a checksum is wrong")

    def get(self, name: str) -> bytes | None:
        with self._guarded():
            row = self._db.execute(
                "SELECT crc, content FROM facts WHERE name = ?", [name]
            ).fetchone()
        if row is None:
            return None
        self._checked(*row)
        return bytes(row[1])

    def put(self, name: str, content: bytes) -> None:
        with self._guarded():
            self._db.execute(
                "REPLACE INTO facts VALUES (?, ?, ?)", [name, content, zlib.crc32(content)]
            )

    def get_json(self, name: str) -> Any:
        return json.loads(self.get(name) or "null")

    def put_json(self, name: str, value: Any) -> None:
        self.put(name, json.dumps(value).encode())

    @property
    def has_runs(self) -> bool:
        with self._guarded():
            return bool(self._db.execute("SELECT count(*) FROM chunks").fetchone()[0])

    def claim(
        self, step: str, identity: Mapping[str, str], forget: str = "", loose: str = ""
    ) -> bool:
        """Whether the step is as it was. If not, and there are runs to lose, that is an error.

        A change in ``loose``, or in what the runs themselves change, gives only a warning.
        """
        stored = self.get_json(step)
        changed, unsure = list[str](), list[str]()
        for name in {**identity, **(stored or {})}:
            then, now = (stored or {}).get(name, ""), identity.get(name, "")
            if isinstance(then, list):
                unsure += [name] * (now not in then)
            elif now != then:
                (unsure if name == loose else changed).append(name)
        if stored is not None and not changed and (self.has_runs or not unsure):
            if unsure:
                warn(
                    f"The checkpoint was resumed, though this differs: {listing(unsure, 4)}. That "
                    "can happen without an edit; but if you did edit it, the old runs are wrong. "
                    + self._afresh
                )
            return True
        if self.has_runs:
            what = listing(changed, 4) if stored else "whether the posterior was fitted or supplied"
            raise self.refusal(what)
        with self._guarded():
            self._db.execute("DELETE FROM facts WHERE name = ?", [forget])
        self.put_json(step, dict(identity))
        return False

    def allow_changes(self, step: str, before: Mapping[str, str], after: Mapping[str, str]) -> None:
        """What the runs change, such as a counter, may next be as it first was, or as it is now."""
        stored = self.get_json(step)
        for name in {**before, **after}:
            if before.get(name) != after.get(name):
                then = stored.get(name, "")
                stored[name] = [then[0] if isinstance(then, list) else then, after.get(name, "")]
        if before != after:
            self.put_json(step, stored)

    def refusal(self, what: str) -> PplSimError:
        return PplSimError(
            f"The checkpoint {self.path} holds runs of another study, and was left as it is. "
            f"What differs: {what}. {self._afresh}"
        )

    def add(self, outcome: Outcome, job: Job, timeout: float | None) -> None:
        if not outcome.attempted:
            return
        header = json.dumps(
            {
                "calls": len(outcome.calls),
                "draws": job.draws,
                "labels": outcome.labels,
                "axes": {x: x.axes for x in outcome.labels if isinstance(x, FirstLabel)},
                "failures": [[*failure.call, failure.message] for failure in outcome.failures],
                "timeout": timeout,
                "scores": {} if outcome.scores is None else _coordinates(job),
            }
        ).encode()
        columns = [*outcome.values, *([] if outcome.scores is None else outcome.scores.T)]
        parts = [outcome.calls.astype("<i8"), *(x.astype("<f8") for x in columns)]
        content = b"".join(part.tobytes() for part in parts)
        with self._guarded():
            if self._outdated:  # so that a reader of format 1 does not take scores for outputs
                self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                self._outdated = False
            row = header, content, zlib.crc32(header + content)
            self._db.execute("INSERT INTO chunks VALUES (NULL, ?, ?, ?)", row)

    def restore(self, ledger: Ledger, timeout: float | None) -> None:
        """Failures stand only under the rules they were recorded under; else they are retried."""
        job, layout = ledger.job, list(_coordinates(ledger.job).items())
        with self._guarded():
            for crc, text, content in self._db.execute(
                "SELECT crc, header, content FROM chunks ORDER BY id"
            ):
                self._checked(crc, text, content)
                header = json.loads(text)
                calls = np.frombuffer(content, "<i8", 3 * header["calls"]).reshape(-1, 3)
                failed = np.array([row[:3] for row in header["failures"]], int).reshape(-1, 3)
                if (wanted := _wanted(ledger, calls, header["draws"])).any():
                    values = np.frombuffer(content, "<f8", offset=calls.nbytes)
                    entries = np.repeat(
                        wanted, np.minimum(job.stride, header["draws"] - calls[:, 1])
                    )
                    axes, columns = header.get("axes", {}), values.reshape(-1, len(entries))
                    labels = tuple(with_axes(x, axes.get(x, [])) for x in header["labels"])
                    values, scores = np.split(columns[:, entries], [len(labels)])
                    known = len(scores) and list(header["scores"].items()) == layout
                    kept = scores.T if known else None
                    ledger.add(Outcome(calls[wanted], labels, list(values), scores=kept))
                if not job.stop_at_failure and header["timeout"] == timeout:
                    rows = zip(
                        header["failures"], _wanted(ledger, failed, header["draws"]), strict=True
                    )
                    ledger.add_failures(
                        Failure(tuple(row[:3]), row[3]) for row, kept in rows if kept
                    )


def _coordinates(job: Job) -> dict[str, list[str]]:
    return {key: list(job.streams[key].score_names) for key in job.score_columns}


def _wanted(ledger: Ledger, calls: Any, draws_then: int) -> Any:
    """Calls inside the present design. A batch whose length has changed must be made again."""
    then = np.minimum(ledger.job.stride, draws_then - calls[:, 1])
    return (calls[:, 2] < ledger.shape[2]) & (then == ledger.job.lengths(calls))
