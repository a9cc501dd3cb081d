from ssd_models.problem.scenario_design import *  # noqa: F403
