"""A grid meter is not the load: what the site's own devices added to its readings, and taking that out."""
