"""Every encoder places its key pictures alike."""

from itertools import islice

import pytest

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.media.source import open_source

ENCODERS = [(codec, own) for codec in ("h263", "mpeg4", "pbdbs") for own in (True, False)]
ENCODERS += [("h264", True), ("avs", True)]


@pytest.fixture(scope="module")
def frames():
    with open_source(None) as source:
        return list(islice(source, 10))


@pytest.mark.parametrize(("codec", "own"), ENCODERS)
@pytest.mark.parametrize(("interval", "keys"), [(0, [0, 5]), (4, [0, 4, 5, 9])])
def test_key_pictures_come_first_when_asked_and_after_the_interval(frames, codec, own, interval, keys):
    encoder = open_encoder(codec, EncoderSettings(quant=20, keyframe_interval=interval, own=own))
    coded = [each for index, pixels in enumerate(frames) for each in encoder.encode(pixels, intra=index == 5)]
    assert [picture.index for picture in coded if picture.intra] == keys
    assert len(coded) == len(frames)
