"""From one frame and the background expected in it to a belief in foreground."""
