"""A camera, through PyAV's device inputs."""

import re
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from pathlib import Path

from codec.encoder import Pixels
from codec.errors import MediaError
from codec.media.pyav import av

_NAME = re.compile(r"camera(?::(?P<device>.+))?|(?P<node>/dev/(?:video\d+|v4l/.+))")
# AVFoundation insists on a rate that the camera has, and its default of 29.97 is rare.
_OPTIONS = {"avfoundation": {"framerate": "30"}}


def is_camera(name: str | Path | None) -> bool:
    """`camera`, `camera:1`, `camera:<device name>` or a Linux video device, unless a file has that name."""
    return name is not None and _NAME.fullmatch(str(name)) is not None and not Path(name).is_file()


def find_camera(name: str | Path, platform: str = sys.platform) -> tuple[str, str]:
    """FFmpeg's input format and device name."""
    match = _NAME.fullmatch(str(name))
    device = (match and (match["device"] or match["node"])) or "0"
    if platform == "darwin":
        return "avfoundation", device
    if platform == "win32":
        return "dshow", f"video={_directshow_name(int(device)) if device.isdecimal() else device}"
    return "v4l2", f"/dev/video{device}" if device.isdecimal() else device


def camera_pictures(input_format: str, device: str, width: int, height: int) -> Generator[Pixels, None, None]:
    """The newest picture each time one is asked for, without waiting; the last stays if the camera goes."""
    # These bring PyAV, which every scenario would otherwise wait for, to ask `is_camera`.
    from codec.media.files import read_frames
    from codec.media.fitting import Fitter

    try:
        container = av.open(device, format=input_format, options=_OPTIONS.get(input_format, {}))
    except (av.FFmpegError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise MediaError(f"camera {device} cannot be opened: {reason}") from error
    with container:
        frames = read_frames(container, container.streams.video[0]) if container.streams.video else iter(())
        first = next(frames, None)
        if first is None:
            raise MediaError(f"camera {device} gives no pictures")
        reader = _Reader(first, frames)
        fitter = Fitter(width, height)
        try:
            while True:
                yield fitter.fit(reader.newest)
        finally:
            reader.stop()


class _Reader:
    """Reads at the camera's own pace, so that a slow camera never stalls the call."""

    def __init__(self, first: "av.VideoFrame", frames: "Iterator[av.VideoFrame]") -> None:
        self.newest = first
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._read, args=(frames,), daemon=True)
        self._thread.start()

    def _read(self, frames: "Iterator[av.VideoFrame]") -> None:
        for frame in frames:
            self.newest = frame
            if self._stopping.is_set():
                return

    def stop(self) -> None:
        """Waits for the read in progress, as closing the device under it would crash."""
        self._stopping.set()
        self._thread.join()


def _directshow_name(number: int) -> str:
    with suppress(av.FFmpegError, ValueError, IndexError):
        return [d.name for d in av.enumerate_input_devices("dshow") if "video" in d.media_types][number]
    raise MediaError(f"there is no camera {number}")
