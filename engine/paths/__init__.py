"""Running lowered code: the buffers of a path, blocks of replications, forks and snapshots."""
