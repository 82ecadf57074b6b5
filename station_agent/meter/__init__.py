"""The meter at the site's connection, which sees the building's load and the chargers together."""
