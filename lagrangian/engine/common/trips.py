"""How often each customer pays its access cost."""

import numpy as np

from ssd_models import Instance
from ssd_models.problem.values import Floats


def trips_of(instance: Instance) -> Floats:
    """A customer's costs differ between sites in proportion to this, and so do its steps."""
    return np.ones(instance.n_customers) if instance.access_per == "customer" else instance.demand
