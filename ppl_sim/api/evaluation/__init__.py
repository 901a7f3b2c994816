"""Try the methods on data from known truths (Zouaoui and Wilson 2001, Figure 3)."""
