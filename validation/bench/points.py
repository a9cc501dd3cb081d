"""Large point sets as p-median problems, in which every point is a site and a customer."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ssd_models import InputError, Instance, read_instance
from validation.bench.measure import Case

# The numbers of medians that the literature has solved each file for.
_MEDIANS = {
    "usa13509": (100, 3000),
    "ds1n04": (64,),
    "ds3x8": (25,),
    "rl5934": (20,),
    "d2103": (50,),
}
_USUAL_MEDIANS = (50,)


def p_median(points: np.ndarray, medians: int, name: str) -> Instance:
    at = {"x": points[:, 0], "y": points[:, 1]}
    return Instance.from_arrays(
        demand=np.ones(len(points)),
        fixed_cost=np.zeros(len(points)),
        service_cost=0.0,
        capacity_cost=0.0,
        waiting_cost=0.0,
        access_cost={"metric": "euclidean", "per_distance": 1.0},
        site_coordinates=at,
        customer_coordinates=at,
        max_sites=medians,
        name=name,
    )


def read_birch(path: Path, medians: int) -> Instance:
    """A BIRCH file has the number of points, a 2, and then x and y for each point."""
    try:
        numbers = np.array(path.read_text().split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if len(numbers) < 2 or numbers[1] != 2 or len(numbers) != 2 + 2 * numbers[0]:
        raise InputError(f"{path}: expected the number of points, a 2, and x and y for each point")
    return p_median(numbers[2:].reshape(-1, 2), medians, path.stem)


def point_sets(folder: Path) -> Iterator[tuple[str, Case]]:
    """Each file under `tsplib` and `birch`, with a label. TSPLIB's distances are rounded down."""
    for path in sorted([*folder.glob("tsplib/*.tsp"), *folder.glob("birch/*.txt")]):
        for p in _MEDIANS.get(path.stem, _USUAL_MEDIANS):
            if path.suffix == ".tsp":
                case = partial(read_instance, path, classical=True, rounding="down", max_sites=p)
            else:
                case = partial(read_birch, path, p)
            yield f"{path.stem}, p = {p:,}", case
