"""The parts of our H.263 and MPEG-4 encoder; `codec/dct/encoder.py` puts them together."""
