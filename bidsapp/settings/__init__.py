"""What a run is asked to do: the command line's options, as frozen dataclasses."""
