"""Making paths: code generation, random streams, the two loops and forks."""
