"""One site's cost. A site is a queue × a set of sizes × a day.

`queues/` has the queues, `sizes/` the sets of sizes, and `periods.py` the day. `Sites` joins a
queue to a day, and `SiteCosts.size` is the way in: the best way to build a site for a load.
"""
