"""The morning run, re-plans and notices."""
