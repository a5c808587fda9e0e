"""The channel keys that would give a recorded line's faults.

A recording does not show which bits were wrong, only which SDUs and headers were hit. The error rate is
therefore chosen to hit SDUs as often, and the model by how hard the headers were hit.
"""

import math
from statistics import fmean
from typing import Any

import numpy as np

from channel.blocks import BLOCK_S, block_octets
from channel.fitting.fit import fit_losses
from channel.fitting.profile import Hits
from channel.models.settings import ChannelSettings
from emu324.findings.evidence.line import LineLog
from emu324.findings.evidence.side import Side

OUTAGE_S = 0.5
"""A gap this long is an outage, and no run of lost packets."""
MIN_JITTER_S = 0.005
MIN_HEADERS_HIT = 8
"""With fewer, nothing can be said of bursts."""
HEADER_BITS, CORRECTABLE_BITS = 24, 3
SPELLS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
"""Mean lengths of a burst, in bits. Beyond the last, every header that is hit is ruined anyway."""
BURSTY_SHARE = 0.05
"""Of the headers hit, those ruined. Independent errors ruin next to none."""
CLUSTERED_EXCESS = 2.5
"""Headers hit this much oftener than the model says: errors crowd into radio frames."""
RADIO_FRAME_HITS = 0.85
"""The share of the SDUs in a bad radio frame that the default density spoils."""

Keys = dict[str, Any]


def fit_line(side: Side) -> Keys:
    line = side.line
    keys = _losses(line) | _bit_errors(side)
    if slips := line.slip_count + line.slips.fillers.count:
        keys["slip"] = min(1.0, slips * block_octets(line.timing.bitrate) / line.octets)
    return {key: float(f"{value:.3g}") for key, value in keys.items()}


def fit_jitter(line: LineLog) -> Keys:
    jitter_s = line.timing.usual_jitter_s if line.timing.is_settled else 0.0
    return {"jitter_ms": round(1000 * jitter_s)} if jitter_s >= MIN_JITTER_S else {}


def _losses(line: LineLog) -> Keys:
    size = block_octets(line.timing.bitrate)
    runs = [(start // size, max(1, round(octets / size))) for start, octets in line.gaps]
    outages_s = [blocks * BLOCK_S for _, blocks in runs if blocks * BLOCK_S >= OUTAGE_S]
    keys: Keys = {}
    if lost := [np.arange(start, start + blocks) for start, blocks in runs if blocks * BLOCK_S < OUTAGE_S]:
        positions = np.unique(np.concatenate(lost))
        keys = fit_losses(Hits(positions, max(line.octets // size, len(positions) + len(lost))))
    if outages_s:
        between_s = (line.octets / size * BLOCK_S - sum(outages_s)) / len(outages_s)
        keys |= {"outage_every_s": min(max(BLOCK_S, between_s), 1e6), "outage_s": min(fmean(outages_s), 3600)}
    return keys


def _bit_errors(side: Side) -> Keys:
    logs = [log for log in side.channels if log.sdus and log.channel.layer.crc_octets]
    failed = sum(log.damaged.count for log in logs)
    if not logs or failed <= side.line.explained_failures:
        return {}
    sdus = sum(log.sdus + log.damaged.count for log in logs)
    bits = 8 * sum(
        log.octets + log.sdus * log.channel.layer.overhead_octets + log.damaged_octets for log in logs
    )
    # An SDU that is hit twice fails once.
    hits = sum((log.sdus + log.damaged.count) * math.log1p(log.damaged.count / log.sdus) for log in logs)
    hits *= 1 - side.line.slip_count / failed
    mux, sdu_bits = side.line.counts_between_gaps, bits / sdus
    headers_hit = mux.headers_corrected + mux.headers_lost
    if side.monitor.level != 2 or headers_hit < MIN_HEADERS_HIT:
        return {"ber": min(0.5, hits / bits)}
    ruined = mux.headers_lost / headers_hit
    spell = min(SPELLS, key=lambda spell: abs(_ruined_share(spell) - ruined)) if ruined >= BURSTY_SHARE else 1
    spells_per_bit = hits / sdus / (sdu_bits + spell - 1)
    if headers_hit > CLUSTERED_EXCESS * spells_per_bit * (HEADER_BITS + spell - 1) * (
        mux.pdus + mux.stuffing
    ):
        frames_per_sdu = 1 + sdu_bits / ChannelSettings().radio_frame_bits
        return {"radio_fer": min(1.0, hits / sdus / frames_per_sdu / RADIO_FRAME_HITS)}
    if spell == 1:
        return {"ber": min(0.5, spells_per_bit)}
    # Half the bits of a spell flip, and a short one may flip none.
    return {"ber": min(0.2, spells_per_bit * (spell + 1) / 2), "ber_burst": spell}


def _ruined_share(mean_spell: int) -> float:
    """Of the headers in which a spell of geometric length flips any bit, those with too many to correct."""
    hit = ruined = 0.0
    for length in range(1, 8 * mean_spell):
        chance, inside = (1 - 1 / mean_spell) ** length, min(length, HEADER_BITS)
        for overlap in range(1, inside + 1):
            weight = chance * (abs(length - HEADER_BITS) + 1 if overlap == inside else 2)
            hit += weight * (1 - 0.5**overlap)
            ruined += weight * (
                1 - sum(math.comb(overlap, wrong) for wrong in range(CORRECTABLE_BITS + 1)) / 2**overlap
            )
    return ruined / hit
