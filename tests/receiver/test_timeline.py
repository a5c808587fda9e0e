import pytest

from codec.decoder import PictureHeader
from receiver.reassembly.timeline import Arrival, Timeline

H263, MPEG4 = (256, 1 / 30), (30, 1 / 30)
"""(wrap, tick in seconds)."""


def place(timeline, clock, ticks, arrival_s, *, intact=True, after_loss=False, after_idle=False):
    header = PictureHeader()
    header.wrap, header.tick_s = clock
    header.ticks = ticks % header.wrap
    arrival = Arrival(arrival_s, after_loss, after_idle=after_idle)
    found = timeline.locate(header, arrival, intact=intact)
    found = timeline.guess(arrival) if found is None else found
    timeline.place(header, found, arrival, intact=intact)
    return found


def running(clock, pictures=10):
    timeline = Timeline()
    for index in range(pictures):
        place(timeline, clock, 2 * index, 0.1 + index / 15)
    return timeline


@pytest.mark.parametrize("clock", [H263, MPEG4])
def test_references_are_unwrapped(clock):
    timeline = Timeline()
    assert [place(timeline, clock, ticks, ticks / 30) for ticks in range(0, 900, 2)] == [*range(0, 900, 2)]


@pytest.mark.parametrize("clock", [H263, MPEG4])
@pytest.mark.parametrize("queue_s", [0.0, 0.5])
def test_an_outage_longer_than_the_wrap_is_bridged_by_the_arrival_time(clock, queue_s):
    assert place(running(clock), clock, 620, 0.1 + 620 / 30 + queue_s, after_loss=True) == 620


@pytest.mark.parametrize("bit", range(8))
def test_a_damaged_reference_gives_way_to_the_usual_step(bit):
    assert place(running(H263), H263, 20 ^ 1 << bit, 0.77, intact=False) == 20


@pytest.mark.parametrize("wrong", [4, 18, 28, 60, 200])
def test_a_wrong_reference_that_passed_the_crc_does_not_shift_later_pictures(wrong):
    timeline = running(H263)
    place(timeline, H263, wrong, 0.77)
    assert [place(timeline, H263, ticks, 0.1 + ticks / 30) for ticks in (22, 24, 26)] == [22, 24, 26]
    assert timeline.origin_s == pytest.approx(0.1)


def test_a_stray_reference_after_a_damaged_one_does_not_set_time_back():
    timeline = running(H263, 100)
    place(timeline, H263, 200, 0.1 + 200 / 30, intact=False)
    assert place(timeline, H263, 100, 0.1 + 202 / 30) == 202
    assert [place(timeline, H263, ticks, 0.1 + ticks / 30) for ticks in (204, 206)] == [204, 206]


def test_a_sender_that_resets_its_clock_keeps_moving_forward():
    timeline = running(H263)
    assert [place(timeline, H263, ticks, 0.77 + ticks / 30) for ticks in (0, 2, 4)] == [20, 22, 24]


def test_the_places_of_lost_pictures_are_known():
    assert list(running(H263).places_before(26)) == [20, 22, 24]


@pytest.mark.parametrize(
    ("after_idle", "follows"), [(True, True), (False, False)], ids=["slow-clock", "queue"]
)
def test_the_deadline_follows_a_slow_clock_but_not_a_growing_queue(after_idle, follows):
    timeline = Timeline()
    for index in range(60):
        place(timeline, H263, index, index / 10, after_idle=after_idle)
    assert (5.9 - timeline.seconds(59) - timeline.origin_s < 1) == follows
