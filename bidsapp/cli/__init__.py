"""The command line: arguments become frozen settings, and errors become exit codes."""
