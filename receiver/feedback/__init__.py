"""What to tell the sender of the damage."""
