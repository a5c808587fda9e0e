# mypy: ignore-errors
# ruff: noqa: F821
"""How likely a parse is, by the statistics of this call's own intact data.

A code's length already says how likely the standard's authors thought it. Candidate repairs all have
the same length, so what tells them apart is only where this call differs from that expectation. The
model starts from the code lengths and moves to the counts as they grow.
"""

import cython
from cython.cimports.codec.decoder import SYMBOL_CONTEXTS, SYMBOL_VALUES
from cython.cimports.libc.math import log2f
from cython.cimports.libc.string import memset

PRIOR_COUNT = cython.declare(cython.float, 12.0)
"""How many observations the code lengths are worth in each context."""
FORGET_AT = cython.declare(cython.int, 4096)
"""A context's counts are halved here, so that the model follows the scene."""
SAVING_SMOOTHING = cython.declare(cython.float, 0.25)


@cython.final
@cython.cclass
class SymbolModel:
    def __init__(self) -> None:
        self.count_storage = bytearray(2 * SYMBOL_CONTEXTS * (SYMBOL_VALUES + 1))
        self.totals = cython.cast(cython.pointer[uint16_t], cython.cast(cython.p_char, self.count_storage))
        self.counts = self.totals + SYMBOL_CONTEXTS
        memset(self.saving, 0, cython.sizeof(self.saving))

    @cython.cfunc
    @cython.exceptval(check=False)
    def learn(self, decoder: Decoder, count: cython.int, bits: cython.int) -> cython.void:
        """Counts the first symbols that the decoder has noted; they took `bits` of the stream."""
        if count == 0:
            return
        saving: cython.p_float = cython.address(self.saving[decoder.header.intra])
        saving[0] += SAVING_SMOOTHING * (-self._cost(decoder.symbols, count) / max(bits, 1) - saving[0])
        index: cython.int
        value: cython.int
        for index in range(count):
            context: cython.int = decoder.symbols[index].context
            counts: cython.pointer[uint16_t] = self.counts + context * SYMBOL_VALUES
            counts[decoder.symbols[index].value] += 1
            self.totals[context] += 1
            if self.totals[context] >= FORGET_AT:
                self.totals[context] = 0
                for value in range(SYMBOL_VALUES):
                    counts[value] = (counts[value] + 1) >> 1
                    self.totals[context] += counts[value]

    @cython.cfunc
    @cython.exceptval(check=False)
    def surprise(self, decoder: Decoder, bits: cython.int) -> cython.float:
        """How many bits less likely than usual the noted symbols are. Takes them from the decoder."""
        cost: cython.float = self._cost(decoder.symbols, decoder.symbol_count)
        decoder.symbol_count = 0
        return cost + self.saving[decoder.header.intra] * bits

    @cython.cfunc
    @cython.exceptval(check=False)
    def _cost(self, symbols: cython.pointer[cython.const[Symbol]], count: cython.int) -> cython.float:
        """Bits under the model, less bits on the wire."""
        cost: cython.float = 0
        odds: cython.double = 1
        index: cython.int
        for index in range(count):
            context: cython.int = symbols[index].context
            seen: cython.float = self.counts[context * SYMBOL_VALUES + symbols[index].value]
            scale: cython.float = 1 << min(symbols[index].length, 14)
            odds *= (seen * scale + PRIOR_COUNT) / (self.totals[context] + PRIOR_COUNT)
            # One logarithm serves eight symbols, whose product still fits a float.
            if index & 7 == 7:
                cost -= log2f(odds)
                odds = 1
        return cost - log2f(odds) if count & 7 else cost
