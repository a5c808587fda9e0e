"""Patterns in every format that we read."""

from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from itertools import product
from typing import get_args

import numpy as np

from channel.models.pattern_options import PatternUnit, PlainFormat
from channel.patterns.writing import PatternWriter
from fuzz.records import Record, join
from fuzz.targets.patterns import FORMATS

FLAGS = (np.random.default_rng(0).random(100) < 0.1).astype(np.uint8)
LOST = FLAGS[:8]
TABLE = np.column_stack((np.arange(len(LOST)), LOST)).astype(np.uint8)


def plain_seeds() -> Iterator[bytes]:
    for file_format, unit in product(get_args(PlainFormat), get_args(PatternUnit)):
        file = BytesIO()
        writer = PatternWriter(file, file_format, unit)
        writer.write(FLAGS)
        writer.finish()
        for knob in (0, FORMATS.index(file_format)):
            yield join(Record(file.getvalue(), (knob,)))
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        yield join(Record("# caf\xe9\r\n0, 0, 1; 0\r\n".encode(encoding)))


def table_seeds() -> Iterator[bytes]:
    tables = [
        _saved(np.savetxt, TABLE, number, delimiter, header=f"seq{delimiter}lost", comments="")
        for delimiter, number in zip(",;\t| ", ("%d", "%.1f", "%d", '"%d"', "%.2e"), strict=True)
    ]
    return _with_columns([*tables, _saved(np.savetxt, TABLE, "%d", header="seq lost")])


def array_seeds() -> Iterator[bytes]:
    arrays = (LOST == 1, LOST.astype(">f4"), TABLE, np.rec.fromarrays(TABLE.T, names="seq,lost"))
    yield from _with_columns(_saved(np.save, array) for array in arrays)
    yield from _with_columns(_saved(save, lost=LOST, seed=1) for save in (np.savez, np.savez_compressed))


def matlab_seeds() -> Iterator[bytes]:
    from scipy.io import savemat

    yield from _with_columns([_saved(savemat, {"lost": LOST, "note": "a"}, format="4")])
    for is_packed in (False, True):
        # Past the date in its header, so that the seeds stay the same.
        content = _saved(savemat, {"lost": LOST, "run": {"table": TABLE}}, do_compression=is_packed)
        yield from _with_columns([b"MATLAB 5.0 MAT-file".ljust(116) + content[116:]])


def _saved(save: Callable[..., object], *arguments: object, **options: object) -> bytes:
    save(file := BytesIO(), *arguments, **options)
    return file.getvalue()


def _with_columns(contents: Iterable[bytes]) -> Iterator[bytes]:
    return (join(Record(content, (0, 0, knob))) for content, knob in product(contents, (0, 2, 4)))
