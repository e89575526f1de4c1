"""Fits the failure rates and repair times to a site's own outages, or to its utility's figures."""
