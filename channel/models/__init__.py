"""Error models and their settings, below the line that uses them."""
