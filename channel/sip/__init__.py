"""SIP over UDP for one call. It takes datagrams and the time; `channel.live.sip` gives it sockets."""
