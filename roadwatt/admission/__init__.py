"""What the station and coordinator halves of admission share."""
