"""The station agent: keeps bookings and holds its chargers within a lease."""
