"""One forgiving reader for tables as people save them."""
