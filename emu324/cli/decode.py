"""`emu324 decode`: a coded file to raw pictures, with our own decoders."""

from pathlib import Path
from typing import Annotated

import typer


def decode(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="H.263, MPEG-4, H.264 or AVS; raw or in a container.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help=".y4m, or .yuv for raw I420.")
    ],
) -> None:
    """Decode a video file with our own decoder, or with FFmpeg's if ours lacks a tool that it uses."""
    from emu324.decoding import decode_file

    decoded = decode_file(file, output)
    typer.echo(f"{decoded.pictures} {decoded.codec} pictures written to {typer.format_filename(output)}")
    for remark in decoded.remarks():
        typer.echo(f"note: {remark}", err=True)
