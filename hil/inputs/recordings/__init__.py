"""Reads recorded CAN and NMEA logs, for inspecting them and for playing them into an OBU."""
