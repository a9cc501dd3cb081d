from ssd_models.problem.futures import *  # noqa: F403
