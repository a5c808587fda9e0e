"""Builds the two terminals of a call, and the path by which the source reaches the metrics."""

from contextlib import ExitStack, closing
from functools import partial

from channel.blocks import DIRECTIONS
from codec.media.source import is_camera
from codec.media.speech import SPEECH_CODECS
from emu324.call.cache import MediaCache
from emu324.call.options import RunOptions
from emu324.call.sender import Sender
from emu324.call.soundtrack import spoken_sound
from emu324.call.terminal import Terminal
from emu324.call.video_track import AccessUnit
from emu324.metrics.frames import ScoredFrames
from emu324.metrics.sound import ReferenceSpeech
from emu324.metrics.stream import StreamMeter
from receiver.direction import Receiver
from scenarios import Scenario


def open_terminals(
    scenario: Scenario, options: RunOptions, resources: ExitStack, *, live: bool
) -> tuple[Terminal, Terminal]:
    """A and B. Their sources and files close with `resources`."""
    cache = options.cache or resources.enter_context(closing(MediaCache()))
    a_sender = resources.enter_context(closing(Sender(scenario, cache, live=live)))
    b_sender = None
    if not scenario.call.one_way:
        b_sender = resources.enter_context(closing(Sender(_for_second_sender(scenario), cache, live=live)))
    at_b, at_a = (
        resources.enter_context(_measured_receiver(name, sender, scenario, options))
        for name, sender in zip(DIRECTIONS, (a_sender, b_sender), strict=True)
    )
    return (
        Terminal(scenario, 2 * scenario.seed, a_sender, at_a, batched=not options.is_watched),
        Terminal(scenario, 2 * scenario.seed + 1, b_sender, at_b, batched=not options.is_watched),
    )


def _for_second_sender(scenario: Scenario) -> Scenario:
    """A camera cannot be opened twice, so B then sends the built-in scene."""
    has_camera = scenario.video.source is not None and is_camera(scenario.video.source)
    return scenario.with_keys({"video.source": None}) if has_camera else scenario


def _measured_receiver(
    name: str, sender: Sender | None, scenario: Scenario, options: RunOptions
) -> StreamMeter:
    settings = scenario.receiver.settings
    if sender is None:
        return StreamMeter(name, Receiver(settings), listener=options.listener)
    receiver = Receiver(settings, own_sender=True, mends_speech=scenario.audio.mending)
    frames = ScoredFrames(name, receiver, scenario.channel.direction(name).longest_delay_s)
    meter = StreamMeter(
        name,
        receiver,
        frames=frames,
        speech=_reference_speech(name, sender, scenario, options),
        fps=None if scenario.video.passthrough else scenario.video.frame_rate,
        keep=options.kept(name),
        baseline=options.baseline,
        detailed=options.folder is not None,
        listener=options.listener,
        sound=options.sound,
    )

    def tell_metrics(unit: AccessUnit, started_s: float) -> None:
        meter.audit.note_sent(unit.sdus)
        for frame, sent_s in unit.source_frames:
            frames.expect(frame, started_s + sent_s)

    sender.on_unit = tell_metrics
    return meter


def _reference_speech(
    name: str, sender: Sender, scenario: Scenario, options: RunOptions
) -> ReferenceSpeech | None:
    if (form := sender.audio_format) is None:
        return None
    is_usual = scenario.audio.score is None and options.folder is not None
    line_delay_s = scenario.channel.direction(name).longest_delay_s
    return ReferenceSpeech(
        partial(spoken_sound, scenario, form),
        delay_samples=0 if form.is_passed_through else SPEECH_CODECS[form.codec].delay_samples,
        first_due_s=lambda: (sender.started_s or 0.0) + line_delay_s,
        frames_sent=lambda: sender.sent.audio_frames,
        is_scored=scenario.asks_for_stoi or is_usual,
    )
