"""A roadside unit's config file."""

from roadwatt.agent_config import AgentConfig, require_device_id
from roadwatt.config import Id, Latitude, Longitude


class RsuConfig(AgentConfig, frozen=True, kw_only=True):
    """The config file of one roadside unit, a radio relay without chargers."""

    id: Id
    """The unit's id."""
    lat: Latitude
    """Its latitude."""
    lon: Longitude
    """Its longitude."""

    def __post_init__(self) -> None:
        require_device_id(self.id)
        if self.radio is None:
            raise ValueError("a roadside unit needs [radio]")
