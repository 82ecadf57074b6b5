"""What happened in a trial, worked out from the store alone, in one pass over each device's records."""
