"""One series from a file of arrays: NumPy's, MATLAB's or HDF5. Nothing in such a file is ever unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from channel.patterns.matlab import matlab_arrays
from channel.patterns.unreadable import UnreadableError, choose_column, quoted, require_within_limit
from codec.signatures import HDF5, known_format

Named = tuple[str, NDArray[Any]]

_NUMBERS = "biuf"
_MOST_COLUMNS = 1000


def array_column(data: bytes, file_format: str, wanted: str | None) -> tuple[str, NDArray[np.bool_]]:
    """The name of the array, or of the column in one, and where it holds 1."""
    columns: list[Named] = []
    # MATLAB 7.3 files are HDF5.
    file_format = "hdf5" if known_format(data) == HDF5 else file_format
    octets = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            for name, array in _READERS[file_format](data):
                require_within_limit(octets := octets + array.nbytes)
                columns += _columns(name, array)
    except UnreadableError:
        raise
    except Exception as error:
        # The libraries answer damage with a dozen kinds of error.
        raise UnreadableError(
            f"it is damaged, or is no {file_format} file ({type(error).__name__})"
        ) from None
    # Single numbers, such as a seed or a rate, are often saved beside a trace.
    columns = [each for each in columns if each[1].size > 1] or columns
    if not columns:
        raise UnreadableError("it holds no array of real numbers")
    likely = [place for place, (_, array) in enumerate(columns) if 2 * _is_flag(array).sum() > array.size]
    name, array = columns[choose_column([name for name, _ in columns], likely, wanted)]
    what = quoted(name) if name else "it"
    if array.ndim > 1:
        shape = "x".join(map(str, array.shape))
        raise UnreadableError(f"{what} is a {shape} array; save a vector, or one series to a column")
    if not (is_flag := _is_flag(array)).all():
        place = int(is_flag.argmin())
        raise UnreadableError(f"{what} has {array[place]} at index {place}, where only 0 and 1 may stand")
    return name, array == 1


def _is_flag(array: NDArray[Any]) -> Any:
    return (array == 0) | (array == 1)


def _columns(name: str, array: NDArray[Any]) -> Iterator[Named]:
    """A record's fields and a tall matrix's columns are named `ARRAY.FIELD` and `ARRAY.2`."""
    array, prefix = np.atleast_1d(array.squeeze()), name and f"{name}."
    for field in array.dtype.names or ():
        yield from _columns(prefix + field, array[field])
    if array.dtype.kind not in _NUMBERS or not array.size:
        return
    if array.ndim == 2 and array.shape[1] <= min(len(array), _MOST_COLUMNS):
        yield from ((f"{prefix}{place}", column) for place, column in enumerate(array.T, 1))
    else:
        yield name, array


def _npy_array(data: bytes) -> NDArray[Any]:
    """`numpy.load` would allocate whatever size the header claims."""
    file = io.BytesIO(data)
    is_first = npy.read_magic(file) == (1, 0)
    shape, by_column, kind = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    if kind.hasobject:
        raise UnreadableError("it holds pickled Python objects, which are never loaded; save plain numbers")
    if len(data) - file.tell() != math.prod(shape) * kind.itemsize:
        raise UnreadableError("it is cut short, or holds more than the one array that its header describes")
    return np.frombuffer(data, kind, offset=file.tell()).reshape(shape, order="F" if by_column else "C")


def _npz_arrays(data: bytes) -> Iterator[Named]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise UnreadableError("it is a ZIP archive of other files than NumPy's; unpack it first")
        require_within_limit(sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as file:
                content = file.read(member.file_size)
            # Settings are often saved beside a trace, as a pickled dictionary.
            if b"'descr': '|O'" not in content[:64] or len(members) == 1:
                yield member.filename.removesuffix(".npy"), _npy_array(content)


def _hdf5_arrays(data: bytes) -> Iterator[Named]:
    try:
        import h5py
    except ImportError:
        raise UnreadableError("HDF5 and MATLAB 7.3 files need h5py: install emu324[hdf5]") from None
    with h5py.File(io.BytesIO(data)) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            item = file[name]
            # A data set may keep its values in other files, which are not ours to read.
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or not item.shape:
                continue
            if "MATLAB_sparse" in item.parent.attrs:
                raise UnreadableError(f"{quoted(name.rpartition('/')[0])} is sparse; save it with full()")
            kind = item.attrs.get("MATLAB_class")
            if (
                name.startswith("#")
                or kind == b"char"
                or "MATLAB_empty" in item.attrs
                or item.dtype.hasobject
            ):
                continue
            require_within_limit(item.nbytes)
            yield name.replace("/", "."), item[()] if kind is None else item[()].T


_READERS: dict[str, Callable[[bytes], Iterator[Named]]] = {
    "npy": lambda data: iter([("", _npy_array(data))]),
    "npz": _npz_arrays,
    "mat": matlab_arrays,
    "hdf5": _hdf5_arrays,
}
