"""What a scenario was in version 0.1.0, so that what users stored with it keeps its meaning."""

from contextlib import suppress
from typing import Any

from scenarios.schema import USUAL_SDU_OCTETS, Scenario

FORMER_DEFAULTS: dict[str, object] = {
    "channel.pattern_offset": 0,
    "video.encoder": "ffmpeg",
    "call.recovery": "picture",
}
"""What that version did, where today's default differs."""

_KEYS = {
    "call": "duration_s feedback one_way setup_timeout_s",
    "bearer": "bitrate",
    "video": "codec source size fps bitrate buffer_ms quant keyframe_interval_s passthrough slice_rows pbdbs "
    "data_partitioning slice_groups embedding b_pictures",
    "audio": "codec source",
    "h223": "level max_sdu adaptation srp",
    "channel": "ber ber_burst radio_bler radio_bler_burst radio_block_bits loss loss_burst gemodel "
    "four_state outage_every_s outage_s slip duplicate reorder reorder_ms delay_ms jitter_ms timeline "
    "buffer_ms pattern pattern_format pattern_unit pattern_bit_order pattern_polarity pattern_offset "
    "loss_pattern a_to_b b_to_a",
    "receiver": "method playout_ms without",
    "expect": "min_psnr_y max_psnr_loss_db min_ssim_y max_late max_freeze_s max_recovery_s max_setup_s "
    "max_audio_loss max_receive_ms_p99",
}


def with_former_defaults(scenario: Scenario) -> Scenario:
    """Keys that are at today's default go back to what version 0.1.0 did."""
    stated, usual = scenario.to_keys(), Scenario().to_keys()
    changes = {}
    for key, former in FORMER_DEFAULTS.items():
        table, name = key.split(".")
        if stated[table][name] == usual[table][name]:
            changes[key] = former
    return scenario.with_keys(changes)


def with_former_sdus(scenario: Scenario) -> Scenario:
    """The bundled scenarios that leave the size of SDUs to the sender had the usual one in version 0.2.0."""
    return (
        scenario.with_keys({"h223.max_sdu": USUAL_SDU_OCTETS})
        if scenario.h223.max_sdu == "auto"
        else scenario
    )


def stated_as_then(summary: dict[str, Any]) -> dict[str, Any]:
    """The scenario in a summary of that version, with the choices that it made without a key."""
    keys: dict[str, Any] = summary["scenario"]
    for key, former in FORMER_DEFAULTS.items():
        table, name = key.split(".")
        if isinstance(keys.get(table), dict):
            keys[table].setdefault(name, former)
    with suppress(LookupError, TypeError):
        if summary["kind"] == "call" and keys["audio"]["codec"] == "auto":
            keys["audio"]["codec"] = summary["streams"][0]["audio"]["codec"]
    return keys


def lasting_keys(scenario: Scenario, usual: Scenario) -> dict[str, Any]:
    """The keys, without later ones that are as in `usual`: a new key then changes nobody's."""
    keys = scenario.to_keys()
    for table, defaults in usual.to_keys().items():
        if isinstance(defaults, dict):
            released = _KEYS.get(table, "").split()
            keys[table] = {
                name: value
                for name, value in keys[table].items()
                if name in released or value != defaults[name]
            }
    return {name: value for name, value in keys.items() if value not in ({}, [])}
