from ssd_models.problem.outcome import *  # noqa: F403
