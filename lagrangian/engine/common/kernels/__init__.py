"""Compiled code that the searches share: functions over arrays, which hold no policy."""
