"""A firing of the thrusters."""

from dataclasses import dataclass

Triple = tuple[float, float, float]
SHORTEST_BURN_S = 1.0


@dataclass(frozen=True)
class Burn:
    time_s: float  # its middle
    dv_rtn_m_s: Triple
    duration_s: float = 0.0
    sigma_time_s: float = 0.0
    sigma_dv_rtn_m_s: Triple = (0.0, 0.0, 0.0)
    provisional: bool = False  # so near an end of the arc that it is poorly known
    planned: bool = False
