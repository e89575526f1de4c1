"""Functions from a plan to a Plotly figure."""
