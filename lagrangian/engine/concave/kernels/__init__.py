"""Compiled code for concave sites: functions over arrays, which hold no policy.

Hot loops often keep some items of a list by *a filter with no branch*. That writes every item at
the end of the output, and moves the end on by the truth of the test, since a branch there would
often be mispredicted.
"""
