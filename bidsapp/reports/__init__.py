"""Results become figures, and figures become self-contained HTML."""
