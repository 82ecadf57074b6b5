"""Shares the feeder's unleased headroom among the requests that stations hold."""
