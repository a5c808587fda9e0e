"""Patterns as researchers keep them: in tables, and in NumPy's, MATLAB's and HDF5's files."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tarfile
import wave
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from PIL import Image

from channel.errors import ChannelError
from channel.patterns import unreadable
from channel.patterns.reading import load_patterns, read_pattern
from emu324.cli import main
from scenarios import Scenario

LOST = np.array([0, 1, 0, 0, 1, 0, 0, 0, 0, 0, 1])
LATE = np.roll(LOST, 1)
SEQUENCE = np.arange(len(LOST))


@pytest.fixture
def read(tmp_path):
    def read(content, name="pattern", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return np.concatenate(list(read_pattern(tmp_path / name, **options).chunks())).tolist()

    return read


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def hdf5(file, **arrays):
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, array in arrays.items():
            root.create_dataset(name, data=array.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                "double"
            )


def rows(template, header=""):
    return header + "".join(template.format(*row) for row in zip(SEQUENCE, LOST, strict=True))


ONE_SERIES = {
    **{kind: saved(np.save, LOST.astype(kind)) for kind in ("?", "u1", ">i2", "<i8", "f2", ">f8")},
    "column": saved(np.save, LOST[:, None]),
    "row": saved(np.save, LOST[None]),
    "matrix": saved(np.save, np.asfortranarray(np.c_[SEQUENCE, LOST])),
    "records": saved(np.save, np.rec.fromarrays([SEQUENCE / 50, LOST], names="time,lost")),
    "npz": saved(np.savez_compressed, seq=SEQUENCE, lost=LOST, seed=1, settings={"rate": 0.1}),
    "mat 4": saved(scipy.io.savemat, {"note": "a", "lost": LOST * 1.0}, format="4"),
    "mat 5": saved(scipy.io.savemat, {"note": "a", "seed": 1, "lost": LOST == 1}),
    "mat 7": saved(scipy.io.savemat, {"run": {"seq": SEQUENCE, "lost": LOST}}, do_compression=True),
    "mat 7.3": b"MATLAB 7.3 MAT-file".ljust(512) + saved(hdf5, trace=np.c_[SEQUENCE, LOST])[512:],
    "savetxt": saved(np.savetxt, LOST),
    "savetxt row": saved(np.savetxt, LOST[None]),
    "pandas": pd.Series(LOST).to_csv(),
    "pandas booleans": pd.DataFrame({"lost": LOST == 1}).to_csv(),
    "no header": rows("{},{}\n"),
    "header": rows("{1}\n", "packet lost\n"),
    "tabs": rows("{}\t{}\r\n", "seq no\tlost\r\n").encode("utf-16"),
    "spaces": rows("  {:4}   {}\n", "# seq lost\n"),
    "quotes": rows('"{}, late","{}"\n', '"a, b","lost"\n'),
    "title": rows("0,{}5;{},0\n", "Mesuré;\n;\nZeit;Verlust\n").encode("cp1252") + b";\n",
    "dates": rows("2024-01-01 10:00:{:02}|{}\n"),
    "a spoilt first row": "seq,lost\nbad,0\n" + rows("{},{}\n").partition("\n")[2],
    "a missing first value": "0,,0\n" + rows("{},30,{}\n").partition("\n")[2],
}


@pytest.mark.parametrize("form", ONE_SERIES)
def test_the_one_series_of_0_and_1_is_read(read, form):
    assert read(ONE_SERIES[form]) == LOST.tolist()


TWO_SERIES = {
    "csv": (pd.DataFrame({"late": LATE, "Lost": LOST}).to_csv(), "lost"),
    "commented header": (saved(np.savetxt, np.c_[LATE, LOST], "%d", ",", header="late,lost"), "lost"),
    "no header": (saved(np.savetxt, np.c_[LATE, LOST], "%d", " "), "2"),
    "npy": (saved(np.save, np.c_[LATE, LOST]), "2"),
    "npz": (saved(np.savez, late=LATE, lost=LOST), "lost"),
    "mat": (saved(scipy.io.savemat, {"both": np.c_[LATE, LOST]}), "both.2"),
    "hdf5": (saved(hdf5, late=LATE, lost=LOST), "lost"),
}


@pytest.mark.parametrize("form", TWO_SERIES)
def test_of_two_series_one_must_be_named(read, form):
    content, column = TWO_SERIES[form]
    with pytest.raises(ChannelError, match=r"2 (of its )?columns.*set channel\.pattern_column"):
        read(content)
    assert read(content, column=column) == LOST.tolist()
    with pytest.raises(ChannelError, match="no column 'absent'"):
        read(content, column="absent")


def test_wide_lines_are_one_series_unless_the_file_is_named_as_a_table(read):
    wrapped = saved(np.savetxt, [LOST, LATE], "%d", ",")
    assert read(wrapped) == read(wrapped, "a.csv", file_format="ascii") == [*LOST, *LATE]
    with pytest.raises(ChannelError, match="11 columns"):
        read(wrapped, "a.csv")


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(read, tmp_path):
    objects = np.array([Touches(tmp_path / "touched")])
    for content in (saved(np.save, objects), saved(np.savez, objects), pickle.dumps(objects)):
        with pytest.raises(ChannelError, match="pickle"):
            read(content)
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, [0, 0, 2]), "has 2 at index 2"),
        (saved(np.save, [0, np.nan, 0]), "has nan at index 1"),
        (saved(np.save, np.zeros((2, 9))), "2x9 array"),
        (saved(np.save, LOST)[:-8], "cut short"),
        (saved(np.save, ["a", "b"]), "no array of real numbers"),
        (ONE_SERIES["mat 7"][:-9], "damaged"),
        (saved(scipy.io.savemat, {"lost": scipy.sparse.csc_array([LOST])}), "'lost' is sparse"),
        (LOST.astype("f4").tobytes(), "bare float32"),
        ("seq,size\n5,100\n6,200\n", "none of its columns.*'seq' and 'size'"),
        (rows("{},{}\n", "seq,lost\n") + "11,\n", "line 13 has '' in column 'lost'"),
        (rows("{1}\n", "lost\nNaN\n"), "line 2 has 'NaN'"),
        (rows("{1}\n") + "#N/A\n", "line 12 has '#N/A'"),
        (rows("{},{}\n") + "11\n", "line 12 does not have 2 cells"),
        (rows("{},{},0\n", "seq,lost,marker\n") + "11,2,0\n", "'lost' or 'marker'"),
        (rows("{},{}\n", "seq,received\n"), "'received', 1 may mean good"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_no_series_of_0_and_1_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(ChannelError, match=cause):
        read(content)


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, bytes(5000))


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a"))


def silence(file):
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(5000))


KNOWN = {
    "ZIP": saved(zipped, "a.bin"),
    "spreadsheet": saved(zipped, "[Content_Types].xml"),
    "tar": saved(tarred),
    "gzip": gzip.compress(bytes(5000), 0),
    "bzip2": bz2.compress(b""),
    "xz": lzma.compress(b""),
    "WAV": saved(silence),
    "JSON": json.dumps(LOST.tolist()).encode(),
    "packet capture": bytes.fromhex("d4c3b2a102000400"),
    "Parquet": b"PAR1\x15\x04",
    **{
        form: saved(Image.new("L", (64, 64)).save, form)
        for form in ("PNG", "BMP", "TIFF", "JPEG", "GIF", "PDF")
    },
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_format_is_named_and_is_packed_bits_only_on_request(read, name):
    content = KNOWN[name].ljust(5000, b" " if name == "JSON" else b"\0")
    with pytest.raises(ChannelError, match=f"it is an? {name}"):
        read(content)
    bits = np.unpackbits(np.frombuffer(content, np.uint8), bitorder="little")
    assert read(content, file_format="packed", polarity="normal") == bits.tolist()


@pytest.mark.parametrize("start", [b"\0\0\1\0", b"BM", b"MZ", b"\x1f\x8b", b"\x80\4", b"\0\0\0\0\1\0\0\0\1"])
def test_errors_that_resemble_a_short_signature_are_still_packed_bits(read, start):
    assert len(read(start.ljust(999, b"\0") + b"\x06")) == 8000


@pytest.mark.parametrize(
    "content",
    [
        saved(np.savez_compressed, np.zeros(99_999)),
        saved(scipy.io.savemat, {"a": np.zeros(99_999)}, do_compression=True),
        saved(hdf5, a=np.zeros(99_999)),
    ],
    ids=["npz", "mat", "hdf5"],
)
def test_the_limit_holds_for_what_is_unpacked(read, monkeypatch, content):
    monkeypatch.setattr(unreadable, "MAX_FILE_OCTETS", 50_000)
    assert len(content) < 50_000
    with pytest.raises(ChannelError, match="limit"):
        read(content)


def test_without_h5py_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ChannelError, match=r"emu324\[hdf5\]"):
        read(ONE_SERIES["mat 7.3"])


def test_a_scenario_and_the_command_take_a_column(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(TWO_SERIES["csv"][0])
    scenario = Scenario().with_keys({"channel.pattern": path, "channel.pattern_column": 3})
    assert load_patterns(scenario.channel.direction("a-to-b"))["pattern"].column == "Lost"
    assert main(["pattern", str(path), "--column", "late"]) == 0
    assert capsys.readouterr().out.startswith("csv, column 'late': 3 of 11 blocks lost")
