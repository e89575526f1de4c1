"""The rules of the audit, one file for each kind of asset."""
