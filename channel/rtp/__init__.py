"""RTP for replays and live terminals: packets, numbering, payload formats, RTCP and the jitter buffer."""
