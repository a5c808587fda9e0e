# mypy: ignore-errors
"""Joint space-time detection, after Kong, Ji, Cui and Wang (2011). Equation numbers are the paper's."""

import cython
from cython.cimports.codec.decoder import MISSING, NO_FAULT, Decoder
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.receiver.detection.measures import block_mean, border_difference, inner_difference
from cython.cimports.receiver.open_picture import OpenPicture, Segment

from receiver.detection.kong_parameters import KongParameters

History = cython.struct(
    mean=cython.float,
    estimate=cython.float,
    changes=cython.float[8],  # as long as the parameters' MAX_FRAMES
    misses=cython.float[8],
)


@cython.final
@cython.cclass
class JointDetector:
    parameters: object
    storage: bytearray
    history: cython.pointer[History]
    pictures_seen: cython.int
    variance: cython.double

    def __init__(self, parameters: KongParameters | None = None) -> None:
        self.parameters = parameters or KongParameters()
        self.storage = bytearray()

    def process(self, picture: OpenPicture) -> None:
        segment: Segment
        for segment in picture.damaged:
            region = segment.macroblocks[segment.suspect_from :]
            for start, stop, reason in self.find_errors(picture.decoder, region, segment.fault != NO_FAULT):
                first_mb = region[start // 4]
                for mb in region[start // 4 : (stop + 3) // 4]:
                    picture.condemn(
                        segment, mb, reason if mb == first_mb else f"follows macroblock {first_mb}"
                    )

    def find_errors(self, decoder: Decoder, region: list[int], broken: bool) -> list[tuple[int, int, str]]:
        """Stretches of bad luma blocks, counted through the region: (start, stop, why the first is bad).

        One starts with `run` bad blocks in a row. If a syntax error ends the region (`broken`), it lasts
        until there, and what lies beyond completes a run. Otherwise the decoder has fallen back into step
        somewhere, which is taken to be where `recovery_run` blocks in a row are good.
        """
        self._fit(decoder)
        run: cython.int = self.parameters.run
        recovery_run: cython.int = self.parameters.recovery_run
        blocks: cython.int = 4 * len(region)
        bad_in_a_row: cython.int = 0
        start: cython.int = 0
        stop: cython.int = 0
        is_open: cython.bint = False
        found, why = [], None
        index: cython.int
        for index in range(blocks):
            mb: cython.int = region[index // 4]
            column: cython.int = 2 * (mb % decoder.mb_width) + (index & 1)
            row: cython.int = 2 * (mb // decoder.mb_width) + (index >> 1 & 1)
            reason = self._test(decoder, column, row)
            bad_in_a_row = 0 if reason is None else bad_in_a_row + 1
            if bad_in_a_row == 1 and not is_open:
                start, why = index, reason
            if bad_in_a_row:
                stop = index + 1
            is_open |= bad_in_a_row == run
            if is_open and broken:
                break
            if is_open and index + 1 - stop == recovery_run:
                found.append((start, stop, why))
                is_open = False
        if broken and bad_in_a_row:
            return [(start, blocks, why)]
        return [*found, (start, stop, why)] if is_open else found

    @cython.cfunc
    def _test(self, decoder: Decoder, column: cython.int, row: cython.int) -> object:
        history: cython.pointer[History] = self.history + row * 2 * decoder.mb_width + column
        frames: cython.int = min(self.pictures_seen - 1, self.parameters.frames)
        if frames < 1 or _mean(history.changes, frames) > self.parameters.change_threshold:  # eq. 25
            return _spatial_test(decoder, column, row, self.parameters)
        miss = fabs(block_mean(_block(decoder, column, row), decoder.current.strides[0]) - history.estimate)
        limit = max(_mean(history.misses, frames), self.parameters.temporal_floor)  # eq. 22
        return (
            None if miss < limit else f"temporal test: mean luma {miss:.1f} from predicted, limit {limit:.1f}"
        )

    @cython.cfunc
    def _fit(self, decoder: Decoder) -> cython.void:
        size: cython.int = 4 * decoder.mb_count * cython.sizeof(History)
        if len(self.storage) != size:
            self.storage = bytearray(size)
            self.history = cython.cast(cython.pointer[History], cython.cast(cython.p_char, self.storage))
            self.pictures_seen = 0

    def remember(self) -> object:
        return bytearray(self.storage), self.pictures_seen, self.variance

    def restore(self, memory: object) -> None:
        self.storage, self.pictures_seen, self.variance = memory
        self.history = cython.cast(cython.pointer[History], cython.cast(cython.p_char, self.storage))

    def learn(self, picture: OpenPicture) -> None:
        """One Kalman step (eq. 16 to 21) per block. The gain is the same for all, as the noises are."""
        decoder: Decoder = picture.decoder
        self._fit(decoder)
        predicted: cython.double = self.variance + self.parameters.process_noise
        gain: cython.double = predicted / (predicted + self.parameters.observation_noise)
        if self.pictures_seen == 0:
            gain = 1
        self.variance = (1 - gain) * predicted
        slot: cython.int = max(self.pictures_seen - 1, 0) % self.parameters.frames
        columns: cython.int = 2 * decoder.mb_width
        index: cython.int
        for index in range(4 * decoder.mb_count):
            history: cython.pointer[History] = self.history + index
            block: cython.p_uchar = _block(decoder, index % columns, index // columns)
            mean: cython.float = block_mean(block, decoder.current.strides[0])
            history.changes[slot] = fabs(mean - history.mean)
            history.misses[slot] = fabs(mean - history.estimate)
            history.estimate += gain * (mean - history.estimate)
            history.mean = mean
        self.pictures_seen += 1


@cython.cfunc
@cython.exceptval(check=False)
def _block(decoder: Decoder, column: cython.int, row: cython.int) -> cython.p_uchar:
    return decoder.current.planes[0] + 8 * (row * decoder.current.strides[0] + column)


@cython.cfunc
@cython.exceptval(check=False)
def _exists(decoder: Decoder, column: cython.int, row: cython.int) -> cython.bint:
    return (
        min(column, row) >= 0
        and decoder.table[(row >> 1) * decoder.mb_width + (column >> 1)].status != MISSING
    )


@cython.cfunc
@cython.exceptval(check=False)
def _mean(values: cython.p_float, count: cython.int) -> cython.float:
    total: cython.float = 0
    index: cython.int
    for index in range(count):
        total += values[index]
    return total / count


@cython.cfunc
@cython.exceptval(check=False)
def _threshold(values: cython.p_float, count: cython.int) -> cython.float:
    """Eq. 4 to 11: eta * (1 + min(delta / eta, 2))."""
    eta: cython.float = _mean(values, count)
    spread: cython.float = 0
    index: cython.int
    for index in range(count):
        spread += (values[index] - eta) * (values[index] - eta)
    return eta + min(sqrt(spread / count), 2 * eta)


@cython.cfunc
def _spatial_test(decoder: Decoder, column: cython.int, row: cython.int, parameters: object) -> object:
    """Eq. 12, over those of the left, top and top-left blocks that exist."""
    inner = cython.declare(cython.float[4])
    border = cython.declare(cython.float[4])
    stride: cython.int = decoder.current.strides[0]
    count: cython.int = 0
    index: cython.int
    for index in range(4):
        x: cython.int = column - (index & 1)
        y: cython.int = row - (index >> 1)
        if index == 0 or _exists(decoder, x, y):
            block: cython.p_uchar = _block(decoder, x, y)
            inner[count] = inner_difference(block, stride)
            border[count] = border_difference(
                block, stride, _exists(decoder, x, y - 1), _exists(decoder, x - 1, y)
            )
            count += 1
    if count == 1:
        return None
    inner_limit: cython.float = parameters.inner_floor
    border_limit: cython.float = parameters.border_floor
    if parameters.adaptive:
        inner_limit = max(_threshold(cython.address(inner[1]), count - 1), inner_limit)
        border_limit = max(_threshold(cython.address(border[1]), count - 1), border_limit)
    if inner[0] >= inner_limit:
        return f"spatial test: AID {inner[0]:.1f}, limit {inner_limit:.1f}"
    if border[0] >= border_limit:
        return f"spatial test: AIDB {border[0]:.1f}, limit {border_limit:.1f}"
    return None
