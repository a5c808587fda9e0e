"""Everything that decides a call. docs/scenarios.md describes each key."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from channel.blocks import BLOCK_S, DEFAULT_BITRATE
from channel.models.quantities import Milliseconds, Rate, Seconds, within
from channel.models.settings import OFF, ChannelSettings
from codec.limits.video import SIZES
from codec.media.camera import is_camera
from codec.media.speech import AmrSettings
from h223.channels import MAX_SDU_OCTETS
from h223.sdu import AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer
from receiver.methods import BEST_STAGES
from receiver.pictures import ReceiverSettings
from scenarios.control import H245, Requests
from scenarios.errors import ScenarioError, explain
from scenarios.faults import Faults
from scenarios.keys import assign
from scenarios.values import (
    amr_kbps,
    bit_rate,
    known_method,
    located,
    one_of,
    or_absent,
    or_auto,
    ratio,
    words,
)

FORMAT = 1
RECOVERIES = ("picture", "tracking")
MIN_SDU_OCTETS = 16
USUAL_SDU_OCTETS = 100
LARGEST_AUTO_SDU_OCTETS = 250
MAX_SEED = 2**53 - 1
"""The largest that every JSON reader keeps exact."""

_LAYERS = {"al2": AL2_SEQUENCED, "al2-plain": AL2, "al3": AL3_SEQUENCED, "al3-plain": AL3}
_SIZE_ALIASES = {f"{width}x{height}": name for name, (width, height) in SIZES.items()}
_QUANT_RANGES = {"h263": (1, 31), "mpeg4": (1, 31), "h264": (0, 51), "avs": (0, 63)}
_CODEC_OF_KEY = {
    "pbdbs": "h263",
    "data_partitioning": "mpeg4",
    "slice_groups": "h264",
    "embedding": "h264",
    "b_pictures": "avs",
}

_Source = Annotated[Annotated[str, located] | None, or_absent]
_SduOctets = Annotated[int | Literal["auto"], or_auto(within(MIN_SDU_OCTETS, MAX_SDU_OCTETS))]
_Decibels = Annotated[Annotated[float, within(0, 100)] | None, or_absent]
_SecondsLimit = Annotated[Seconds | None, or_absent]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Call(_Table):
    duration_s: Annotated[float, within(0.02, 1e7)] = 10.0
    feedback: bool = True
    recovery: Annotated[str, one_of(RECOVERIES)] = "tracking"
    one_way: bool = False
    setup_timeout_s: Annotated[float, within(0.1, 600)] = 15.0
    silence_timeout_s: Annotated[float, within(1, 1e7)] = 10.0


class Bearer(_Table):
    bitrate: Annotated[int, within(16_000, 2_048_000), bit_rate] = DEFAULT_BITRATE

    @field_validator("bitrate")
    @classmethod
    def _fills_whole_octets(cls, bitrate: int) -> int:
        step = round(8 / BLOCK_S)
        if bitrate % step:
            raise ValueError(f"{bitrate} is not a multiple of {step}, so a block would end inside an octet")
        return bitrate


class Video(_Table):
    codec: Annotated[str, one_of(tuple(_QUANT_RANGES), {"avc": "h264", "avs1": "avs"})] = "h263"
    encoder: Annotated[str, one_of(("own", "ffmpeg"))] = "own"
    source: _Source = None
    size: Annotated[str, one_of(tuple(SIZES), _SIZE_ALIASES | {"subqcif": "sqcif"})] = "qcif"
    fps: Annotated[float, within(1, 30), ratio] = 15.0
    bitrate: Annotated[Annotated[int, within(4000, 2_048_000), bit_rate] | None, or_absent] = None
    buffer_ms: Annotated[float, within(100, 10_000)] = 500.0
    quant: Annotated[Annotated[int, within(0, 63)] | None, or_absent] = None
    keyframe_interval_s: Seconds = 2.0
    passthrough: bool = False
    slice_rows: Annotated[Annotated[int, within(1, 18)] | None, or_absent] = None
    pbdbs: Annotated[str, one_of(("off", "middle", "bits"), {"false": "off", OFF: "off"})] = "off"
    data_partitioning: bool = False
    slice_groups: Annotated[int, within(1, 8)] = 1
    embedding: Annotated[bool | None, or_absent] = None
    b_pictures: Annotated[int, within(0, 3)] = 0

    @property
    def frame_rate(self) -> Fraction:
        return Fraction(self.fps).limit_denominator(1001)

    @model_validator(mode="after")
    def _suits_the_codec(self) -> Self:
        for key, codec in _CODEC_OF_KEY.items():
            if self.codec != codec and getattr(self, key) not in (Video.model_fields[key].default, False):
                raise ValueError(f"{key} needs video.codec={codec}, not {self.codec}")
        lowest, highest = _QUANT_RANGES[self.codec]
        if self.quant is not None and not lowest <= self.quant <= highest:
            raise ValueError(f"quant {self.quant} is outside {self.codec}'s range, {lowest} to {highest}")
        if self.passthrough and self.source is None:
            raise ValueError("passthrough needs an encoded file as video.source")
        if self.passthrough and self.pbdbs != "off":
            raise ValueError("passthrough sends a file untouched, so it cannot go with pbdbs")
        return self


class Audio(_Table):
    codec: Annotated[str, one_of(("auto", "amr", "g723", "none"), {"g7231": "g723", "amrnb": "amr"})] = "auto"
    source: _Source = None
    amr_mode: Annotated[Annotated[float, amr_kbps] | None, or_absent] = None
    silence_suppression: bool = False
    mending: bool = True
    score: Annotated[bool | None, or_absent] = None

    @property
    def amr_settings(self) -> AmrSettings | None:
        """None where nothing is asked of the encoder, so that a source's own AMR may pass through."""
        if self.amr_mode is None and not self.silence_suppression:
            return None
        return AmrSettings(self.amr_mode or AmrSettings().kbps, self.silence_suppression)


class H223(_Table):
    level: Annotated[int, within(0, 2)] = 2
    max_sdu: _SduOctets = USUAL_SDU_OCTETS
    adaptation: Annotated[str, one_of(tuple(_LAYERS))] = "al2"
    srp: Annotated[str, one_of(("srp", "nsrp", "wnsrp"))] = "nsrp"
    optional_header: bool = False
    insist_on_header: bool = False

    @property
    def video_layer(self) -> Layer:
        return _LAYERS[self.adaptation]


class OneDirection(ChannelSettings):
    """The keys stated here replace the channel's in one direction."""

    @model_serializer(mode="wrap")
    def _stated_keys_only(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        dumped = serialise(self)
        return {key: value for key, value in dumped.items() if key in self.model_fields_set}


class TwoWayChannel(ChannelSettings):
    a_to_b: OneDirection = OneDirection()
    b_to_a: OneDirection = OneDirection()

    def direction(self, name: str) -> ChannelSettings:
        """The settings in force in `a-to-b` or `b-to-a`."""
        own: OneDirection = getattr(self, name.replace("-", "_"))
        keys = ChannelSettings.model_fields
        return ChannelSettings(
            **{key: getattr(own if key in own.model_fields_set else self, key) for key in keys}
        )


class Receiver(_Table):
    method: Annotated[str, known_method] = "best"
    playout_ms: Milliseconds = 1000.0
    without: Annotated[tuple[Annotated[str, one_of(BEST_STAGES)], ...], words] = ()

    @property
    def settings(self) -> ReceiverSettings:
        return ReceiverSettings(self.method, self.playout_ms, frozenset(self.without))


class Expectations(_Table):
    """Limits that every stream of a call must keep."""

    min_psnr_y: _Decibels = None
    max_psnr_loss_db: _Decibels = None
    min_ssim_y: Annotated[Annotated[float, within(0, 1)] | None, or_absent] = None
    min_psnr_u: _Decibels = None
    min_psnr_v: _Decibels = None
    min_psnr_y_p5: _Decibels = None
    max_false_colour: Annotated[Rate | None, or_absent] = None
    max_delay_ms: Annotated[Annotated[float, within(0, 1e6)] | None, or_absent] = None
    max_late: Annotated[Annotated[int, within(0, 1e9)] | None, or_absent] = None
    max_freeze_s: _SecondsLimit = None
    max_recovery_s: _SecondsLimit = None
    max_setup_s: _SecondsLimit = None
    max_audio_loss: Annotated[Rate | None, or_absent] = None
    min_stoi: Annotated[Annotated[float, within(0, 1)] | None, or_absent] = None
    max_receive_ms_p99: Annotated[Milliseconds | None, or_absent] = None
    max_errors: Annotated[Annotated[int, within(0, 1e9)] | None, or_absent] = None
    max_warnings: Annotated[Annotated[int, within(0, 1e9)] | None, or_absent] = None

    @property
    def limits_findings(self) -> bool:
        return self.max_errors is not None or self.max_warnings is not None


class Scenario(_Table):
    format: int = FORMAT
    name: Annotated[str, Field(max_length=200, coerce_numbers_to_str=True)] = "unnamed"
    description: Annotated[str, Field(max_length=2000)] = ""
    seed: Annotated[int, within(0, MAX_SEED)] = 1
    call: Call = Call()
    bearer: Bearer = Bearer()
    video: Video = Video()
    audio: Audio = Audio()
    h223: H223 = H223()
    h245: H245 = H245()
    channel: TwoWayChannel = TwoWayChannel()
    receiver: Receiver = Receiver()
    expect: Expectations = Expectations()
    faults: Faults = ()
    requests: Requests = ()

    @model_validator(mode="before")
    @classmethod
    def _is_our_format(cls, keys: object) -> object:
        """Checked first: a later format's keys would otherwise be reported as misspelt."""
        if isinstance(keys, Mapping) and str(keys.get("format", FORMAT)) != str(FORMAT):
            raise ValueError(f"format {keys['format']} is not known; this version reads format {FORMAT}")
        return keys

    @classmethod
    def from_keys(cls, keys: Mapping[str, object], folder: Path | None = None) -> Self:
        """From nested tables, as in a file. Relative paths start from `folder`, or else from here."""
        try:
            return cls.model_validate(keys, context={"folder": folder})
        except ValidationError as error:
            raise ScenarioError(explain(error, cls)) from None

    def to_keys(self) -> dict[str, Any]:
        """Nested tables of plain JSON values, from which `from_keys` gives an equal scenario."""
        return self.model_dump(mode="json")

    def with_keys(self, changes: Mapping[str, object]) -> Self:
        """A copy with dotted keys changed, as in `{"channel.ber": 5e-4}`."""
        keys = self.to_keys()
        for key, value in changes.items():
            assign(keys, key, value)
        return self.from_keys(keys)

    @property
    def chooses_sdu_size(self) -> bool:
        """`auto` needs word of the damage, and an encoder that can end its segments to suit."""
        video = self.video
        can_follow = video.codec == "h264" or (video.codec != "avs" and video.encoder == "own")
        return self.h223.max_sdu == "auto" and self.call.feedback and can_follow and not video.passthrough

    @property
    def largest_sdu(self) -> int:
        if self.h223.max_sdu != "auto":
            return self.h223.max_sdu
        return LARGEST_AUTO_SDU_OCTETS if self.chooses_sdu_size else USUAL_SDU_OCTETS

    @property
    def has_pattern(self) -> bool:
        return any(key.startswith("channel.") for key in self.files())

    @property
    def asks_for_stoi(self) -> bool:
        return self.audio.codec != "none" and bool(self.audio.score or self.expect.min_stoi is not None)

    def files(self) -> dict[str, Path]:
        """The files that a call reads, by dotted key."""
        named: dict[str, str | Path | None] = {
            "video.source": self.video.source,
            "audio.source": self.audio.source,
        }
        tables = {
            "channel": self.channel,
            "channel.a_to_b": self.channel.a_to_b,
            "channel.b_to_a": self.channel.b_to_a,
        }
        for prefix, table in tables.items():
            named |= {f"{prefix}.pattern": table.pattern, f"{prefix}.loss_pattern": table.loss_pattern}
        return {key: Path(name) for key, name in named.items() if name and not is_camera(str(name))}
