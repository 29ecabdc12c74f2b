"""Linear systems on the host: the vehicle and its controllers linearised, their margins, and model reduction."""
