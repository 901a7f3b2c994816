"""The public functions that join the other parts, and the result that they return."""
