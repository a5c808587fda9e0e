"""Words for what a peer made us do, or leave undone, for the notes of a call's summary."""

from emu324.call.offering import Offering
from h223 import events

_NAMES = {"audio": "sound", "video": "video", "multiplex": "sound and video"}


def concession(event: events.Event, offering: Offering, is_set_up: bool) -> str | None:
    match event:
        case events.MediumUnavailable(time_s, media, reason) if is_set_up:
            return f"no {_NAMES[media]} was sent from {time_s:.1f} s: {reason}"
        # Without video, set-up fails and says why.
        case events.MediumUnavailable(_, "audio", reason):
            return f"no sound was sent: {reason}"
        case events.FlowRestricted(time_s, scope, bitrate):
            limit = "no limit" if bitrate is None else f"a limit of {bitrate / 1000:g} kbit/s"
            return f"at {time_s:.1f} s the peer set {limit} for our {_NAMES[scope]}"
        case events.ChannelOpened(time_s, channel, True, _, video):
            when = f" from {time_s:.1f} s" if is_set_up else ""
            if video is not None and (is_set_up or str(video) != str(offering.video)):
                return f"to suit the peer, video was sent as {video}{when}"
            if (
                video is None
                and offering.audio is not None
                and (is_set_up or channel.codec != offering.audio.codec)
            ):
                return f"to suit the peer, sound was sent as {channel.codec}{when}"
    return None
