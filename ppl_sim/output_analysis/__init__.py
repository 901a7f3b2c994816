"""From the runs in a tree to the estimators, and from their answers to tables."""
