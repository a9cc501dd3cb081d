from ssd_models.scenario_enumeration import *  # noqa: F403
