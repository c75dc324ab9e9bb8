"""The script that builds the packaged atlas: `python -m atlases.build`."""
