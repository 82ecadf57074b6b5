"""The agents as their own unchanged processes, on ptys and loopback ports or on a rig's real devices."""
