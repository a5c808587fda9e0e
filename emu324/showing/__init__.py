"""The ways of showing a run: in a terminal, in a report, and live in a browser."""
