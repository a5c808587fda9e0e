"""What SIP, IAX2 and TCP say of the calls in a capture, in words that all three share."""
