"""All compiled code: functions over arrays, which hold no policy."""
