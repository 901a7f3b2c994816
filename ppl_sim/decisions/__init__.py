"""From a result's tree to what to choose, what to measure and how many runs to make."""
