"""The AC flow and the audit. Nothing here knows of the optimisation."""
