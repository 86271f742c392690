"""What a job has spent so far, which its pilots and its main runs share."""

import time
from dataclasses import dataclass, field

PILOT_SHARE = 0.5
"""Pilots may use this share of ``max_seconds`` and of ``max_samples``, so that the main run gets its turn."""


@dataclass
class Budget:
    began: float = field(default_factory=time.monotonic)
    pilot_samples: int = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began
