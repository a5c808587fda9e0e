from codec.avs.bitstream cimport Stream
from codec.avs.records cimport Picture, Slice, Unit
from codec.encoding.writer cimport Writer

cdef void read_macroblock(Stream* stream, Picture* picture, Slice* slice_, Unit* unit) noexcept
cdef void skip_macroblock(Picture* picture, Slice* slice_, Unit* unit) noexcept
cdef void write_macroblock(Writer* writer, Picture* picture, Unit* unit, int quant, int running_quant) noexcept
