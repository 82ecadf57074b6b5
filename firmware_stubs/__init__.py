"""Working models of the devices at the far end of every wire, speaking their real bytes."""
