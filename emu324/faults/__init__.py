"""Faults on purpose: a scenario's `[[faults]]`, plugins that tamper, and what results say of them."""
