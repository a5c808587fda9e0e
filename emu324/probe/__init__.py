"""Short calls to a device, each judged by what it put on the wire."""
