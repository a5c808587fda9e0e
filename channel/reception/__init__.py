"""RTP reception, which replays and live terminals share: numbering, payload formats, and sources."""
