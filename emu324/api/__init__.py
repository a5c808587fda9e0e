"""Running calls, replays and soaks from Python: each opens its folder, runs, and adds the report."""
