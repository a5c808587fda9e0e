import codecs
from collections import Counter
from random import Random
from typing import get_args

import numpy as np
import pytest

from channel.errors import ChannelError
from channel.line import Channel
from channel.models.pattern_options import PlainFormat
from channel.models.settings import ChannelSettings
from channel.patterns import unreadable
from channel.patterns.pattern import Pattern
from channel.patterns.reading import read_pattern
from channel.patterns.statistics import burst_lengths
from channel.patterns.writing import write_pattern
from channel.recording import ErrorExporter
from emu324.cli import main


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "pattern").write_bytes(content)
        pattern = read_pattern(tmp_path / "pattern", **options)
        return pattern.unit, "".join(map(str, np.concatenate(list(pattern.chunks()))))

    return read


@pytest.mark.parametrize(
    ("name", "count", "expected"),
    [
        ("patr10-2.ref", "bits_flipped", 106),
        ("error_plr_3", "blocks_lost", 325),
        ("error_plr_10", "blocks_lost", 1138),
    ],
)
def test_real_patterns_give_their_stated_rates(shared, name, count, expected):
    channel = Channel(ChannelSettings(pattern=shared / "patterns" / name), 1, "a-to-b")
    for _ in range(10_000):
        channel.send(b"\0", 0)
    assert getattr(channel.counts, count) == expected * (8 if count == "bits_flipped" else 1)


def test_old_records_that_resemble_g192_are_refused(shared):
    with pytest.raises(ChannelError, match=r"looks like G\.192.*channel\.pattern_format"):
        read_pattern(shared / "patterns" / "patb3pct.ref")


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("7f0081007f00", "bits"),
        ("007f0081007f", "bits"),
        ("7f817f", "bits"),
        ("216b206b216b", "blocks"),
        ("6b216b206b21", "blocks"),
        ("212021", "blocks"),
    ],
)
def test_g192_in_each_form(read, content, unit):
    assert read(bytes.fromhex(content)) == (unit, "010")


@pytest.mark.parametrize(
    "content",
    [
        b"00100",
        b"0 0 1\r\n0,0\r\n\x1a",
        codecs.BOM_UTF8 + b"00100\n",
        "00\r\n100".encode("utf-16"),
        codecs.BOM_UTF16_BE + "00100".encode("utf-16-be"),
        "00100".encode("utf-16-le"),
        "# 1 = perdu, mesuré\r\n00100".encode("cp1252"),
        "# 丢包\n00100".encode("gbk"),
    ],
)
def test_text_as_people_have_it(read, content):
    assert read(content) == ("blocks", "00100")


def test_options_settle_order_polarity_and_unit(read):
    assert read(b"\x02\x00", bit_order="msb") == ("bits", "0000001000000000")
    assert read(b"11101", polarity="inverted", unit="bits") == ("bits", "00010")
    assert read(b"\x00\x01\x00", file_format="unpacked") == ("bits", "010")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# nothing\n", "no 0 or 1"),
        (b"0010\n0020\n", "line 2 has '2'"),
        (b"1110111", "pattern_polarity"),
        (b"\xff" * 99 + b"\xfd", "pattern_polarity"),
        (b"\x00\x01\x00\x00", "pattern_format to unpacked or packed"),
        (Random(1).randbytes(999), "pattern_format to packed"),
        (bytes.fromhex("216b0400" + "7f00" * 4), "looks like G.192"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ambiguous_or_wrong_files_are_refused_with_the_cause(read, content, cause):
    with pytest.raises(ChannelError, match=cause):
        read(content)


def test_missing_and_oversized_files_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(ChannelError, match="No such file"):
        read_pattern(tmp_path / "absent")
    monkeypatch.setattr(unreadable, "MAX_FILE_OCTETS", 10)
    with pytest.raises(ChannelError, match="limit"):
        read(b"0" * 11)


@pytest.mark.parametrize("file_format", get_args(PlainFormat))
def test_each_format_reads_back(tmp_path, file_format):
    pattern = Pattern(b"\x81\x00\x06\x00", 32, "bits", file_format)
    write_pattern(pattern, tmp_path / "copy", file_format, "msb")
    assert read_pattern(tmp_path / "copy", file_format, "bits", "msb") == pattern


def test_bursts_are_joined_across_chunks():
    flags = np.zeros(3 << 20, np.uint8)
    flags[[5, 6, 9, (1 << 20) - 2, (1 << 20) + 1, -1]] = 1
    pattern = Pattern(np.packbits(flags, bitorder="little").tobytes(), len(flags), "bits", "packed")
    assert burst_lengths(pattern, guard=3) == Counter([5, 4, 1])
    assert burst_lengths(pattern, guard=1) == Counter([2, 1, 1, 1, 1])


def test_exported_errors_give_the_same_line_again(tmp_path):
    channel = Channel(ChannelSettings(ber=1e-3, ber_burst=30, loss=0.1), 5, "a-to-b", record=True)
    first = [channel.send(bytes(160), 0) for _ in range(500)]
    with (tmp_path / "bits").open("wb") as bits, (tmp_path / "blocks").open("wb") as blocks:
        exporter = ErrorExporter(bits, blocks)
        exporter.write(channel.take_errors())
        exporter.finish(channel.counts)
    again = Channel(ChannelSettings(pattern=tmp_path / "bits", loss_pattern=tmp_path / "blocks"), 9, "b-to-a")
    assert [again.send(bytes(160), 0) for _ in range(500)] == first
    assert again.counts == channel.counts


def test_the_command_shows_bursts_converts_and_does_not_overwrite(tmp_path, capsys):
    source, copy = tmp_path / "losses.txt", tmp_path / "copy"
    source.write_text("0111001000")
    assert main(["pattern", str(source), "-o", str(copy), "--to-format", "g192-bytes"]) == 0
    lines = [" ".join(line.split()[:2]) for line in capsys.readouterr().out.splitlines()]
    assert lines == ["ascii: 4", "2 bursts,", "1 1", "2 0", "3-4 1"]
    assert main(["pattern", str(source), "-o", str(copy)]) == 2
    assert copy.read_bytes() == b"!   !! !!!"


def test_the_command_names_its_own_option(tmp_path, capsys):
    (tmp_path / "mostly ones").write_text("1110")
    assert main(["pattern", str(tmp_path / "mostly ones")]) == 2
    assert "set --polarity" in capsys.readouterr().err
