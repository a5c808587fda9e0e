"""What a run leaves in its folder: the records, and how they are written and read. It runs nothing."""
