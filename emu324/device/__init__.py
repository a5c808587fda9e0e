"""Calls in real time with other people's equipment: one at a time, or many in a pool of processes."""
