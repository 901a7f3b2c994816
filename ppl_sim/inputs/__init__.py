"""Input models, and samplers of their likelihoods."""
