"""From posterior draws to runs. Nothing here knows any statistics."""
