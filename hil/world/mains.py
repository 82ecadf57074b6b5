"""The true voltage of a site's phases, which sags as they are loaded."""

from random import Random

from hil.scenario.places import PlacedStation
from hil.scenario.source import draw
from hil.world.phases import RATED_V, ByPhase

USUAL_SPREAD_PCT, USUAL_SAG_PCT = 1.0, (1.0, 3.0)
# A site that draws more than this many times its connection would long have tripped.
MOST_LOADING = 2.0


class Mains:
    """One site's supply: a voltage for each phase, behind a resistance. Export raises it."""

    def __init__(self, station: PlacedStation, rng: Random) -> None:
        spec = station.spec
        is_exact = not isinstance(spec.mains_v, tuple)
        spread_pct, sag_pct = (0.0, 0.0) if is_exact else (USUAL_SPREAD_PCT, USUAL_SAG_PCT)
        spread = (spread_pct if spec.phase_spread_pct is None else spec.phase_spread_pct) / 100
        mean_v = draw(spec.mains_v, rng)
        self._unloaded_v = ByPhase(*(mean_v * (1 + rng.uniform(-spread, spread)) for _ in range(3)))
        self._sag = draw(sag_pct if spec.sag_pct is None else spec.sag_pct, rng) / 100
        fuse_kw = spec.phase_limit_a and spec.phase_limit_a * RATED_V / 1000
        self._full_phase_kw = fuse_kw or (spec.limit_kw or station.max_kw) / 3
        self._load_kw = ByPhase()
        self.volts = self._unloaded_v
        """Phase to neutral."""

    def carry(self, load_kw: ByPhase) -> None:
        """The voltage follows the load one step later."""
        if load_kw == self._load_kw:
            return
        self._load_kw = load_kw
        loadings = (max(-MOST_LOADING, min(kw / self._full_phase_kw, MOST_LOADING)) for kw in load_kw)
        pairs = zip(self._unloaded_v, loadings, strict=True)
        self.volts = ByPhase(*(volts * (1 - self._sag * loading) for volts, loading in pairs))
