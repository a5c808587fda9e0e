"""From a stream's speech frames to its sound: damage, mending, concealment and lip sync."""
