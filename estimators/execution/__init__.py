"""Running blocks of work: in threads, on a cluster, and from checkpoints."""
