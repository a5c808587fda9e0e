"""Names a file's format from its first octets, so that it is not taken for data that has no header.

Only signatures that chance does not produce are here. An icon's `00 00 01 00`, say, also opens many a pattern
of bit errors, and a bitmap's `BM` many a raw picture.
"""

import re

HEAD_OCTETS = 1024

NPY = "a NumPy array"
ZIP = "a ZIP archive"
MATLAB_4 = "a MATLAB 4 file"
MATLAB_5 = "a MATLAB file"
HDF5 = "an HDF5 file"

_JSON_VALUE = rb"\s*(?:-?[\d.]+|true|false|null)\s*"
_SIGNATURES = {
    NPY: rb"\x93NUMPY",
    # MATLAB 7.3 is HDF5 behind a block of its own.
    HDF5: rb"(?:.{512})?\x89HDF\r\n\x1a\n",
    MATLAB_5: rb"MATLAB \d\.\d MAT-file|[ -~]{4}.{120}(?:\0\x01IM|\x01\0MI)",
    # It has no signature, but opens with a type, two sizes, a flag and a counted name, in either byte order.
    MATLAB_4: rb"(?:[\0-\x34]\0\0\0.{3}\0.{3}\0[\0\x01]\0\0\0[\x02-\x40]\0\0\0"
    rb"|\0\0[\x03\x04].\0.{3}\0.{3}\0\0\0[\0\x01]\0\0\0[\x02-\x40])[A-Za-z]\w{0,62}\0",
    "a spreadsheet or office document": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
    rb"|PK\x03\x04.{26}(?:\[Content_Types\]|_rels/|docProps/|xl/|mimetype)",
    ZIP: rb"PK(?:\x03\x04|\x05\x06\0\0)",
    "a gzip file": rb"\x1f\x8b\x08[\0-\x1f]",
    "a bzip2 file": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    "an xz file": rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}",
    "a Zstandard file": rb"\x28\xb5\x2f\xfd",
    "an LZ4 file": rb"\x04\x22\x4d\x18",
    "a 7-Zip archive": rb"7z\xbc\xaf\x27\x1c",
    "a RAR archive": rb"Rar!\x1a\x07",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a packet capture": rb"[\xd4\x4d\x34][\xc3\x3c\xcd]\xb2\xa1|\xa1\xb2[\xc3\x3c\xcd][\xd4\x4d\x34]"
    rb"|\n\r\r\n.{4}(?:\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)|#!rtpplay|snoop\0\0\0",
    "a Python pickle": rb"\x80(?:[\x04\x05]\x95.{4}\0{4}|[\x02\x03](?:c[a-z_]+[\w.]*\n|[\]}]q\0))",
    "a Parquet file": rb"PAR1\x15",
    "an Arrow file": rb"ARROW1\0\0|FEA1\0\0\0\0",
    "an Avro file": rb"Obj\x01.{1,40}avro\.",
    "an SQLite database": rb"SQLite format 3\0",
    "a netCDF file": rb"CDF[\x01\x02\x05]",
    "a FITS file": rb"SIMPLE  = ",
    "a TDMS file": rb"TDSm.\0\0\0",
    "an Octave file": rb"Octave-1-[LB]|# Created by Octave.*?\n# name: .*\n# name: ",
    "an R data file": rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]\0",
    "a JSON file": rb'(?:\xef\xbb\xbf)?[\s\[]{0,40}(?:\{\s*"[^"\0-\x1f]*"\s*:|\[%b(?:,%b){2,}[,\]]|\[%b,%b\])'
    % (4 * (_JSON_VALUE,)),
    "an XML or HTML file": rb"(?:\xef\xbb\xbf)?\s{0,40}<(?:\?xml |(?i:!doctype |html[ >]))",
    "a PDF file": rb"%PDF-\d",
    "a program": rb"\x7fELF[\x01\x02][\x01\x02]\x01|\xcf\xfa\xed\xfe|MZ.{76}This program",
    "a PNG image": rb"\x89PNG\r\n\x1a\n",
    "a JPEG image": rb"\xff\xd8\xff[\xdb\xe0-\xef\xfe]",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II[*+]\0.{3}\0|MM\0[*+]\0",
    "a BMP image": rb"BM.{4}\0{4}..\0\0[\x0c\x28\x38\x6c\x7c]\0\0\0",
    "a WebP image": rb"RIFF.{4}WEBP",
    "a Netpbm image": rb"P[1-6]\s+(?:#[^\n]*\n)*\d+\s+\d+\s",
    "a WAV file": rb"(?:RIFF|RIFX|RF64).{4}WAVE|riff\x2e\x91\xcf\x11",
    "an AMR file": rb"#!AMR",
    "a sound file": rb"fLaC[\0\x80]\0\0\x22|\.snd\0\0|FORM.{4}AIF[FC]|ID3[\x02-\x04]\0|caff\0\x01|NIST_1A\n",
    "an Ogg file": rb"OggS\0",
    "a Y4M file": rb"YUV4MPEG2 ",
    "an AVI file": rb"RIFF.{4}AVI ",
    "an MP4 or 3GP file": rb"\0\0..ftyp",
    "a Matroska file": rb"\x1a\x45\xdf\xa3",
    "a video file": rb"FLV\x01[\x01\x04\x05]\0\0\0\x09|DKIF\0\0|\x30\x26\xb2\x75\x8e\x66\xcf\x11"
    rb"|nut/multimedia|\0\0\x01\xba[\x21\x44]|\x47\x40[\0\x11][\x10-\x1f]\0.{183}\x47.{187}\x47",
}


def known_format(data: bytes) -> str | None:
    """Such as "a ZIP archive", for a message."""
    head = data[:HEAD_OCTETS]
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
