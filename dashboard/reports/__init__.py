"""The studies as tables and verdicts, for the terminal and the pages alike."""
