"""The dashboard: a module for each view, and a script that shows their blocks."""
