"""Read and hash the user's code. These hashes are part of the checkpoint format."""
