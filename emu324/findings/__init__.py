"""Says what is wrong with a call. `evidence` listens to each direction; `rules` judge it at the end."""
