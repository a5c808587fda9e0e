"""The SQLite journal: each finished call is committed, so that a soak can resume after any kind of end."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

from codec.media.speech import AMR, G723
from emu324.errors import InputError, RunError
from emu324.soak.plan import Plan
from emu324.soak.record import OUR_FAULTS, CallRecord
from emu324.stored.folder import JOURNAL, refuse_earlier_results, remove_results
from emu324.stored.soak import WORST_CALLS
from emu324.version import UNVERSIONED

FORMAT = 2
_FIRST_FORMAT = 1
"""Its records name no version, and its identity is that of the plan as first released."""

_SETTLED = f"status NOT IN {OUR_FAULTS}"
_HAS_RECORDS_OF = "SELECT 1 FROM calls WHERE json_extract(record, '$.version') = ? LIMIT 1"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS soak (format INTEGER NOT NULL, identity TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS sound (encoder TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS calls (
    seed INTEGER NOT NULL, case_number INTEGER NOT NULL, status TEXT NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (seed, case_number)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS stills (
    seed INTEGER NOT NULL, case_number INTEGER NOT NULL, psnr_y REAL NOT NULL, still BLOB NOT NULL
);
"""


class Journal:
    def __init__(self, database: sqlite3.Connection, plan: Plan) -> None:
        self._database = database
        self.plan = plan
        """As the soak was begun."""

    def add(self, seed: int, case_number: int, record: CallRecord, still: bytes | None = None) -> None:
        """Only the worst calls keep their `still`."""
        row = (seed, case_number, record.status, json.dumps(asdict(record)))
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)", row)
            if still is not None and "psnr_y" in record.figures and not record.is_our_fault:
                kept = (seed, case_number, record.figures["psnr_y"], still)
                self._database.execute("INSERT INTO stills VALUES (?, ?, ?, ?)", kept)
                self._database.execute(
                    "DELETE FROM stills WHERE rowid NOT IN "
                    "(SELECT rowid FROM stills ORDER BY psnr_y, seed LIMIT ?)",
                    (WORST_CALLS,),
                )

    def stills(self) -> Iterable[tuple[int, int, bytes]]:
        return self._database.execute("SELECT seed, case_number, still FROM stills")

    def is_settled(self, seed: int, case_number: int) -> bool:
        query = f"SELECT 1 FROM calls WHERE seed = ? AND case_number = ? AND {_SETTLED}"
        return self._database.execute(query, (seed, case_number)).fetchone() is not None

    def count_settled(self, seeds: range) -> int:
        query = f"SELECT COUNT(*) FROM calls WHERE seed >= ? AND seed < ? AND {_SETTLED}"
        return int(self._database.execute(query, (seeds.start, seeds.stop)).fetchone()[0])

    def count(self, seeds: range) -> int:
        query = "SELECT COUNT(*) FROM calls WHERE seed >= ? AND seed < ?"
        return int(self._database.execute(query, (seeds.start, seeds.stop)).fetchone()[0])

    def records(self, seeds: range) -> Iterator[tuple[int, int, CallRecord]]:
        """(seed, case number, record), in that order whatever order they finished in."""
        query = "SELECT seed, case_number, record FROM calls WHERE seed >= ? AND seed < ? ORDER BY 1, 2"
        for seed, case_number, text in self._database.execute(query, (seeds.start, seeds.stop)):
            yield seed, case_number, CallRecord(**{"version": UNVERSIONED} | json.loads(text))


@contextmanager
def open_journal(folder: Path, plan: Plan, *, force: bool) -> Iterator[Journal]:
    """Opens the folder's journal if it is this soak's, or starts one. The caller holds the folder's lock."""
    path = folder / JOURNAL
    if force:
        remove_results(folder)
    elif not path.exists():
        refuse_earlier_results(folder)
    try:
        with closing(sqlite3.connect(path)) as database:
            plan = _claim(database, plan, folder)
            # The first format names no encoder, as it had only the one.
            (encoder,) = database.execute("SELECT encoder FROM sound").fetchone() or (G723.name,)
            yield Journal(database, plan.with_encoder(AMR.name if encoder == AMR.name else G723.name))
    except sqlite3.OperationalError as error:
        raise RunError(f"{path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path} is not a soak's journal ({error}); choose another folder or add --force"
        ) from None


def best_encoder() -> str:
    """What a new soak makes of `audio.codec=auto`."""
    return (AMR if AMR.can_encode else G723).name


def _claim(database: sqlite3.Connection, plan: Plan, folder: Path) -> Plan:
    # With a write-ahead log a commit survives a kill without waiting for the disk.
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    database.executescript(_SCHEMA)
    if database.execute("SELECT 1 FROM calls LIMIT 1").fetchone() is None:
        with database:
            database.execute("DELETE FROM soak")
            database.execute("INSERT INTO soak VALUES (?, ?)", (FORMAT, plan.identity))
            database.execute("DELETE FROM sound")
            database.execute("INSERT INTO sound VALUES (?)", (best_encoder(),))
        return plan
    stored_format, identity = database.execute("SELECT format, identity FROM soak").fetchone() or (FORMAT, "")
    if stored_format == _FIRST_FORMAT:
        plan = plan.as_first_released()
    elif stored_format != FORMAT:
        raise InputError(f"{folder} holds a journal in format {stored_format}, which needs a later version")
    elif database.execute(_HAS_RECORDS_OF, ("0.2.0",)).fetchone():
        plan = plan.with_former_sdus()
    if identity != plan.identity:
        raise InputError(
            f"{folder} holds a soak with a different scenario, seed, sweep, device, source or plugin; "
            "choose another folder or add --force"
        )
    return plan
