"""Work that a call leaves out gives what doing it would."""

import gc
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.media.source import open_source
from emu324 import MediaCache, load_scenario, run_call
from emu324.call.cache import MAX_RECORDING_OCTETS
from emu324.call.errorfree import ErrorFreeDecoder, Reconstructions, error_free_pictures
from emu324.garbage import rare_collections
from receiver.video import VideoReceiver


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
@pytest.mark.parametrize("fps", ["2", "15/2", "15", "25", "30000/1001", "30"])
def test_the_encoders_own_pictures_and_times_are_an_error_free_receivers(codec, fps):
    settings = EncoderSettings(fps=Fraction(fps), bitrate=24_000, keyframe_interval=25, own=True)
    encoder = open_encoder(codec, settings)
    decoders, results = (
        (error_free_pictures(codec, encoder), ErrorFreeDecoder(codec, encoder.config)),
        ([], []),
    )
    assert isinstance(decoders[0], Reconstructions)
    with open_source(None) as source:
        for index, pixels in enumerate(islice(source, 40)):
            coded = encoder.encode(pixels)
            for decoder, pictures in zip(decoders, results, strict=True):
                pictures += decoder.decode(coded, float(index / settings.fps), last=index == 39)
            assert len(results[0]) == len(results[1])
    assert len(results[0]) > 20
    for taken, decoded in zip(*results, strict=True):
        assert (taken.time_s, taken.reference, taken.intra) == (
            decoded.time_s,
            decoded.reference,
            decoded.intra,
        )
        assert np.array_equal(taken.pixels, decoded.pixels)


class RunningTotals:
    """Stands for an encoder: each item depends on all the steering so far."""

    def __init__(self):
        self.cache, self.made = MediaCache(), 0

    def stream(self, turns, octets=1):
        return self.cache.steered("key", octets, self._make, iter([*turns, None]).__next__)

    def _make(self, steer):
        total = 0
        for _ in range(4):
            total += steer()
            self.made += 1
            yield total


def test_streams_that_are_steered_alike_are_made_once_whichever_leads():
    totals = RunningTotals()
    one, other = totals.stream([1, 2, 3, 4]), totals.stream([1, 2, 3, 4])
    assert [next(one), next(other), next(other), next(one)] == [1, 1, 3, 3]
    assert (list(other), list(one), totals.made) == ([6, 10], [6, 10], 4)


@pytest.mark.parametrize("turns", [[9, 2, 3, 4], [1, 2, 9, 4], [1, 2, 3, 9]])
def test_a_stream_that_is_steered_otherwise_goes_its_own_way_for_no_more_work(turns):
    totals = RunningTotals()
    pairs = list(zip(totals.stream([1, 2, 3, 4]), totals.stream(turns), strict=True))
    assert pairs == list(zip([1, 3, 6, 10], np.cumsum(turns), strict=True))
    assert totals.made == 8


def test_a_steered_stream_too_long_to_keep_is_not_kept():
    totals = RunningTotals()
    for _ in range(2):
        assert list(totals.stream([1, 2, 3, 4], MAX_RECORDING_OCTETS + 1)) == [1, 3, 6, 10]
    assert totals.made == 8


def test_a_call_with_feedback_is_the_same_after_another_that_shared_its_cache():
    scenario, cache = load_scenario("bursty").with_keys({"call.duration_s": 3}), MediaCache()
    run_call(scenario.with_keys({"channel.loss": 0}), cache=cache)
    shared, alone = run_call(scenario, cache=cache), run_call(scenario, cache=MediaCache())
    assert sum(stream.video.damage_reports for stream in alone.streams)
    for ours, theirs in zip(shared.streams, alone.streams, strict=True):
        assert (ours.sent, ours.video.psnr_y) == (theirs.sent, theirs.video.psnr_y)


def test_the_collector_gets_its_pace_back_even_after_an_error():
    usual = gc.get_threshold()
    with pytest.raises(KeyError), rare_collections():
        with rare_collections():
            pass
        assert gc.get_threshold() != usual
        raise KeyError
    assert gc.get_threshold() == usual


def test_the_receivers_of_many_short_calls_do_not_pile_up():
    scenario, cache = load_scenario("bursty").with_keys({"call.duration_s": 0.5}), MediaCache()

    def receivers_after(seeds):
        for seed in seeds:
            run_call(scenario.with_keys({"seed": seed}), cache=cache)
        return sum(type(each) is VideoReceiver for each in gc.get_objects())

    gc.collect()
    after_two = receivers_after(range(2))
    assert receivers_after(range(2, 8)) <= after_two
