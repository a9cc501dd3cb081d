"""A tiny instance that calls all the kernels of this search."""

from lagrangian.engine.settings import DEFAULT, Settings
from ssd_models import Instance, generate


def samples() -> list[tuple[Instance, Settings]]:
    return [(generate("plane", 2, 3, scenarios="1,1.5"), DEFAULT)]
