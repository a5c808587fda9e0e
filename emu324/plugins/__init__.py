"""How users' own stages are registered, loaded and sent to workers. `receiver/custom/` runs them."""
