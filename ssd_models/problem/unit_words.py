from ssd_models.problem.units import Term, ratio_of  # noqa: F401
