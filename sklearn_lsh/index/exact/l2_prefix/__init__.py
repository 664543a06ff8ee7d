"""Search among short sparse rows on the unit sphere, by prefix filtering with L2 norms."""
