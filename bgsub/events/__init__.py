"""From masks to what happened: blobs, the tracks that they form, zones and events."""
