"""The web server around the pages: access control, the REST API and the process that serves them."""
