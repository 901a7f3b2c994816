"""Each chart, defined once for Matplotlib, Plotly and the dashboard."""
