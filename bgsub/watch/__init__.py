"""`bgsub watch`: events and clips from frames as they come."""
