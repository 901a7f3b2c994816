"""What every part shares: options, checks, the tree's groups, its record and its design."""
