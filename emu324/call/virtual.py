"""Runs a call as fast as the processor allows, with the channel in this process."""

from channel.blocks import DIRECTIONS
from channel.line import Channel, Line
from emu324.call.options import RunOptions
from emu324.call.session import Session
from emu324.garbage import rare_collections
from emu324.stored.summary import Summary
from scenarios import Scenario


def run_virtual(scenario: Scenario, options: RunOptions) -> Summary:
    with rare_collections(), Session(scenario, options) as session:
        channels = [
            Channel(settings, scenario.seed, name, bitrate=scenario.bearer.bitrate, record=options.keep)
            for name, settings in zip(DIRECTIONS, session.channels, strict=True)
        ]
        a_to_b, b_to_a = map(Line, channels)
        counts = [channel.counts for channel in channels]
        while not session.ended:
            for command in session.take_channel_commands() if options.controls.pending else ():
                for channel in channels:
                    command.apply(channel)
            from_a, from_b = session.transmit()
            session.receive(a_to_b.carry(from_a, session.now_s), b_to_a.carry(from_b, session.now_s))
            if session.report_due or session.ended:
                session.report(counts, [channel.take_errors() for channel in channels])
        return session.finish(counts)
