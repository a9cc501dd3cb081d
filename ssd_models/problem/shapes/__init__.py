"""Customers with days of their own shape: `demand_by_period`."""
