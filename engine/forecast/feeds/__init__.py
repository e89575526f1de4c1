"""Live feeds: what to ask each service, how to ask, and the last good reply."""
