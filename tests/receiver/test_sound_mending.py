import random
from functools import cache

import numpy as np
import pytest
from support.sound import SPEECH, audio_sdu, heard

from benchmarks.speech import bangs
from codec.media.scene.voice import voice_samples
from codec.media.speech import AMR, G723, AmrSettings, encode_speech
from h223.sdu import AL2, AL2_SEQUENCED, AL3
from receiver.speech.filling import FillingDecoder
from receiver.speech.frames import AudioReceiver
from receiver.speech.mending import Mender
from receiver.speech.slots import Absent, Damaged, Doubtful
from receiver.speech.sound import SoundMaker


@pytest.fixture(params=[AMR, G723], ids=lambda codec: codec.name)
def codec(request):
    if request.param is AMR:
        request.getfixturevalue("amr_library")
    return request.param


@cache
def voice(codec):
    return list(encode_speech(codec, [voice_samples()[:32_000]], AmrSettings(12.2)))


def slots_of(codec, frames, errors, layer=AL2_SEQUENCED):
    """`errors` has the bits to flip, by frame."""
    receiver = AudioReceiver(codec.name)
    for number, frame in enumerate(frames):
        receiver.receive(audio_sdu(layer, number, frame, errors.get(number, ())), number * codec.frame_s)
    return receiver.slots


@pytest.mark.parametrize(("layer", "most_readings"), [(AL2, 3), (AL2_SEQUENCED, 3), (AL3, 1)])
def test_any_one_flipped_bit_leaves_the_true_frame_among_a_few_readings(layer, most_readings):
    bits = 8 * (len(SPEECH) + layer.overhead_octets)
    slots = slots_of(AMR, [SPEECH] * (bits + 1), {bit + 1: [bit] for bit in range(bits)}, layer)[1:]
    assert all(SPEECH in slot.readings and len(slot.readings) <= most_readings for slot in slots)


def test_errors_in_the_number_and_the_type_are_undone():
    assert slots_of(AMR, [SPEECH] * 3, {2: [3, 9]})[2].readings == (SPEECH,)


def test_a_line_that_ruins_frames_is_not_trusted_when_the_crc_names_a_bit():
    chance = random.Random(1)
    ruined = {number: chance.sample(range(264), 60) for number in range(1, 60)}
    slots = slots_of(AMR, [SPEECH] * 61, ruined | {60: [100]})
    assert slots.count(Absent.LOST) > 50
    gentle = slots_of(AMR, [SPEECH] * 61, {number: [100] for number in range(1, 61)})
    assert gentle[60].density < 0.001
    assert slots[60] is Absent.LOST or slots[60].density > 0.01


def test_mended_frames_are_nearer_the_clean_sound_than_dropped_ones(codec):
    frames, chance = voice(codec), random.Random(2)
    errors = {number: [chance.randrange(8, 200)] for number in range(5, len(frames), 9)}
    slots = slots_of(codec, frames, errors)
    mender = Mender(codec)
    mender.add(slots, last=True)
    assert mender.repaired == len(errors)

    def distance(slots):
        spectra = (np.abs(np.fft.rfft(heard(codec, each).reshape(-1, 80))) for each in (slots, frames))
        return np.sum(np.subtract(*spectra) ** 2)

    dropped = [Absent.LOST if isinstance(slot, Damaged) else slot for slot in slots]
    assert distance(slots) < distance(dropped) / 2


def test_no_doubtful_frame_comes_through_as_a_bang(codec):
    frames, chance = voice(codec), random.Random(3)
    quiet = list(encode_speech(codec, [voice_samples()[:32_000] // 8], AmrSettings(12.2)))
    for number in range(5, len(frames), 8):
        quiet[number] = Doubtful(frames[number][:1] + chance.randbytes(len(frames[number]) - 1))
    clean = heard(codec, [Absent.LOST if isinstance(frame, Doubtful) else frame for frame in quiet])
    unguarded = heard(codec, [frame.frame if isinstance(frame, Doubtful) else frame for frame in quiet])
    assert bangs(unguarded, clean) > 0
    assert bangs(SoundMaker(codec).add(quiet, last=True), clean) == 0


def test_the_sound_does_not_depend_on_how_the_frames_are_batched(codec):
    chance = random.Random(4)
    slots = slots_of(codec, voice(codec)[:60], {n: chance.sample(range(200), n % 5) for n in range(9, 50, 2)})
    slots[20:23] = [Absent.LOST] * 3
    mender, maker = Mender(codec), SoundMaker(codec)
    singly = [maker.add(mender.add([slot])) for slot in slots]
    singly.append(maker.add(mender.add([], last=True), last=True))
    assert np.array_equal(np.hstack(singly), heard(codec, slots))


def test_a_short_gap_in_amr_takes_its_neighbours_and_a_long_one_is_left_to_the_decoder():
    other = SPEECH[:-1] + b"\0"
    slots = [SPEECH, *[Absent.LOST] * 3, other, *[Absent.LOST] * 5, SPEECH]
    bridged = [Doubtful(SPEECH), Doubtful(SPEECH), Doubtful(other)]
    assert Mender(AMR).add(slots, last=True) == [SPEECH, *bridged, other, *[None] * 5, SPEECH]


def fades(decoder, frames):
    last = [decoder.play(frame) for frame in frames][-1]
    gap = [decoder.play(None) for _ in range(25)]
    return gap[0].std() > last.std() / 4 and gap[-1].std() < last.std() / 20


def test_the_decoder_carries_the_voice_into_a_gap_and_fades(codec):
    assert fades(FillingDecoder(codec), voice(codec)[: round(0.22 / codec.frame_s)])


def test_without_the_library_amr_is_still_played_and_concealed(no_amr_library):
    assert fades(FillingDecoder(AMR), [SPEECH] * 6)
