"""Pictures as data addresses, so that the report needs no other file."""

from base64 import b64encode
from io import BytesIO

from PIL import Image

from codec.encoder import Pixels
from codec.media.conversion import to_rgb

# Larger than any picture of a call; a capture may hold anything.
_LARGEST_SIDE = 704


def png_address(png: bytes) -> str:
    return f"data:image/png;base64,{b64encode(png).decode()}"


def picture_address(pixels: Pixels) -> str:
    """Without loss, as the reader is to judge the damage."""
    image, png = Image.fromarray(to_rgb(pixels)), BytesIO()
    image.thumbnail((_LARGEST_SIDE, _LARGEST_SIDE))
    image.save(png, "PNG", compress_level=3)
    return png_address(png.getvalue())
