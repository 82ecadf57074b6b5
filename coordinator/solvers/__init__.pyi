from .admission.sorter import Sorter
from .dispatch.problem import DispatchPlan, DispatchProblem
from .dispatch.solve import solve_dispatch
from .market.clearing import clear_market
from .market.fees import connection_probability
from .market.problem import MarketProblem
from .quantities import Amount, Count, Fault, Name, PositiveAmount, repeated_ids, unknown_ids
from .storage.allocation import allocate
from .storage.chain import chain_need_kwh
from .storage.need import StationLoad, availability, power_balance
from .storage.problem import Sink, Source, StorageProblem
from .storage.routes import Road, fastest_routes
from .vectors import Floats

__all__ = [
    "Amount",
    "Count",
    "DispatchPlan",
    "DispatchProblem",
    "Fault",
    "Floats",
    "MarketProblem",
    "Name",
    "PositiveAmount",
    "Road",
    "Sink",
    "Sorter",
    "Source",
    "StationLoad",
    "StorageProblem",
    "allocate",
    "availability",
    "chain_need_kwh",
    "clear_market",
    "connection_probability",
    "fastest_routes",
    "power_balance",
    "repeated_ids",
    "solve_dispatch",
    "unknown_ids",
]
