"""What a run leaves behind: its record, its table of signals, and the folder that holds both."""
