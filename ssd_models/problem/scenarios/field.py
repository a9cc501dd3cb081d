from ssd_models.problem.scenario_field import *  # noqa: F403
