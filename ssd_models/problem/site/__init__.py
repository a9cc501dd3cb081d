"""One site's cost. `SiteCosts.size` is the way in: the best way to build a site for a load."""
