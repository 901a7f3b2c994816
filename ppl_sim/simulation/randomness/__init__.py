"""Find random numbers that escape the seeds: generators that several runs draw from alike."""
