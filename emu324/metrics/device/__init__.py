"""Scores for a stream that came through other equipment, whose place in the source is found by content."""
