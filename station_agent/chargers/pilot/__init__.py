"""The driver of our own control-pilot board, on a serial line."""
