"""The coordinator: dispatches vehicles, leases the feeder and stores every record."""
