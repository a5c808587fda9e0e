VERSION = "0.3.0"
UNVERSIONED = "0.1.0"
"""The release whose results do not name it."""
