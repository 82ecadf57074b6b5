"""The on-board unit: reads the car, books a charge and guides the driver."""
