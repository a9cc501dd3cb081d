"""The envelope under shared limits, by the names that two callers still use."""

from ssd_models.problem.envelope import Envelope
from ssd_models.problem.instance import Instance
from ssd_models.problem.values import Floats, Ints


class SizeLines:
    def __init__(self, instance: Instance, share: float, most: int) -> None:
        self.table = Envelope(instance, share, most)
        self.sizes, self.end, self.paid = instance.size_table, self.table.size_end, self.table.paid

    options = property(lambda self: self.table.options)
    start = property(lambda self: self.table.option_start)

    def refine(self, sizes: Ints, loads: Floats, paid: Floats, tolerance: float) -> bool:
        return self.table.refine_sizes(sizes, loads, tolerance, paid)
