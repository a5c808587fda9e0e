"""Counting: every SDU layout, losses and pauses."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.sound import SID, SPEECH, audio_sdu, heard

from h223.sdu import AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer, SduReceived
from receiver.speech.frames import AudioCounts, AudioReceiver
from receiver.speech.slots import Absent, Damaged

G723_63, G723_53, G723_SID, G723_NONE = b"\x50" * 24, b"\x51" * 20, b"\x52" * 4, b"\x03"
NO_DATA = b"\x0f"
either_layer = pytest.mark.parametrize("layer", [AL2, AL2_SEQUENCED])


def receive(codec, layer, timed_payloads, lost=(), damaged=()):
    """They arrive at the end of 20 ms blocks. The demultiplexer notices each loss."""
    receiver = AudioReceiver(codec)
    for number, (time_s, payload) in enumerate(timed_payloads):
        if number not in lost:
            sdu = audio_sdu(layer, number, payload, [45] * (number in damaged))
            sdu.after_break = number - 1 in lost
            receiver.receive(sdu, 3 + math.ceil(time_s / 0.02 - 1e-6) * 0.02)
    return receiver


def in_slots(slots, frame=SPEECH):
    return [(slot * 0.02, frame) for slot in slots]


@either_layer
@pytest.mark.parametrize("lost", [(), (20,), (20, 21, 22, 90), range(20, 60), range(30, 286), range(30, 630)])
def test_losses_are_counted_and_the_sound_keeps_its_length(layer, lost):
    receiver = receive("g723", layer, [(n * 0.03, G723_63) for n in range(700)], set(lost), {5, 650})
    assert receiver.counts == AudioCounts(700 - len(lost), 2, len(lost))
    assert len(receiver.slots) == 700
    assert receiver.origin_s == pytest.approx(3)


@pytest.mark.parametrize("layer", [AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer(3, 2)])
@pytest.mark.parametrize(
    ("codec", "frame_s", "frames"),
    [
        ("amr", 0.02, [SPEECH]),
        ("amr", 0.02, [SPEECH] * 2),
        ("amr", 0.02, [SPEECH, b"\x10" * 13, SID, NO_DATA, SPEECH]),
        ("g723", 0.03, [G723_63] * 3),
        ("g723", 0.03, [G723_53, G723_SID, G723_NONE, G723_63]),
    ],
)
def test_every_layout_is_read_whole(layer, codec, frame_s, frames):
    receiver = receive(codec, layer, [(n * len(frames) * frame_s, b"".join(frames)) for n in range(300)])
    assert receiver.counts == AudioCounts(frames=300 * len(frames))
    assert receiver.slots == frames * 300


@either_layer
def test_a_lost_or_damaged_sdu_counts_for_all_its_frames(layer):
    receiver = receive("amr", layer, [(n * 0.06, SPEECH * 3) for n in range(60)], lost={10}, damaged={40})
    assert receiver.counts == AudioCounts(177, crc_failed=3, missing=3)
    assert len(receiver.slots) == 180
    assert all(isinstance(slot, Damaged) and SPEECH in slot.readings for slot in receiver.slots[120:123])


@either_layer
def test_padded_empty_and_foreign_sdus_are_no_crc_failures(layer):
    payloads = [SPEECH, SPEECH + bytes(3), b"\x0c" * 9, SID.ljust(31, b"\0"), b"", SID]
    receiver = receive("amr", layer, zip([0, 0.02, 0.04, 0.06, 0.08, 0.08], payloads, strict=True))
    assert receiver.counts == AudioCounts(frames=5, unreadable=1)
    assert receiver.slots == [SPEECH, SPEECH, Absent.LOST, SID, SID]


@either_layer
@pytest.mark.parametrize("pause", [5, 30, 256, 400])
def test_a_pause_without_a_descriptor_is_no_loss(layer, pause):
    receiver = receive("amr", layer, in_slots([*range(40), *range(40 + pause, 80 + pause)]))
    assert receiver.counts == AudioCounts(frames=80)
    assert receiver.slots.count(Absent.UNSENT) == pause


@either_layer
def test_pauses_after_descriptors_are_no_loss_and_their_jitter_does_not_add_up(layer):
    phrase = [(0.0, SPEECH), (0.02, SPEECH), (0.04, SID), (0.22, SID), (0.36, SID)]
    receiver = receive("amr", layer, [(0.5 * n + at_s, frame) for n in range(40) for at_s, frame in phrase])
    assert receiver.counts == AudioCounts(frames=200)
    assert len(receiver.slots) == 39 * 25 + 19


def test_a_late_frame_in_silence_adds_no_slot_where_the_sender_never_pauses():
    timed = [(0.0, SPEECH), (0.02, SID), (0.06, NO_DATA), (0.06, NO_DATA), (0.1, SID), (0.1, SPEECH)]
    assert receive("amr", AL2_SEQUENCED, timed).slots == [frame for _, frame in timed]


def test_a_wrong_sequence_number_behind_a_good_crc_is_no_loss():
    receiver = AudioReceiver("amr")
    for slot, number in enumerate([0, 1, 130, 3, 4]):
        receiver.receive(audio_sdu(AL2_SEQUENCED, number, SPEECH), slot * 0.02)
    assert receiver.counts.missing == 0


@given(
    st.sampled_from(["amr", "g723"]),
    st.sampled_from([AL2, AL2_SEQUENCED, AL3_SEQUENCED]),
    st.lists(
        st.tuples(
            st.binary(max_size=36) | st.binary(min_size=24, max_size=34), st.booleans(), st.floats(0, 2)
        ),
        max_size=9,
    ),
)
def test_any_octets_at_any_time_give_whole_frames_of_sound(codec, layer, arrivals):
    receiver = AudioReceiver(codec)
    for pdu, crc_ok, now_s in arrivals:
        payload = pdu[layer.header_octets : max(0, len(pdu) - layer.crc_octets)]
        sequence = pdu[0] % layer.sequence_modulus if pdu and layer.header_octets else None
        receiver.receive(SduReceived(1, layer, pdu, payload, sequence, crc_ok), now_s)
    assert len(heard(receiver.codec, receiver.slots)) == receiver.position * receiver.codec.frame_samples
