"""Building models: the model file, networks, file readers and ready examples."""
