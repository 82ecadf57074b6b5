"""The roadside unit: a radio and a link to the broker, with no chargers."""
