"""Users' own detection and concealment stages; docs/plugins.md is their manual."""
