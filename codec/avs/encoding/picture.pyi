from codec.avs.decoder import AvsDecoder
from codec.avs.headers import AvsHeader
from codec.encoder import Pixels
from codec.frame import Frame

def encode_slices(
    decoder: AvsDecoder, source: Frame, header: AvsHeader, slice_rows: int, terms: bytes, fixed: bool
) -> bytes: ...
def commit(decoder: AvsDecoder) -> Pixels: ...
