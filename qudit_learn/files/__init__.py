"""Users' text, tables, counts and arrays → plain arrays. Nothing here knows a record or a state."""
