"""A page on loopback that shows a call or a replay as it runs, and steers it."""
