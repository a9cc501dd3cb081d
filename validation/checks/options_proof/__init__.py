"""The bound that a certificate proves, where there are `scenarios` or a `demand_by_period`.

From the instance it takes the options with their tables, and the true cost of an assignment. It
finds for itself what each step's multipliers prove and rule out.
"""
