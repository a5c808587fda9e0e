VERSION = "0.2.0"
UNVERSIONED = "0.1.0"
"""The release whose results do not name it."""
