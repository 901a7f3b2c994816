"""What the commands of ``ppl-sim`` do. Each is imported only when it is run."""
