"""What a path holds, as named records, and where those lie in flat buffers."""
