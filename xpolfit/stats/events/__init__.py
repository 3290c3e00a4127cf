"""The likelihood of events, sorted into cells."""
