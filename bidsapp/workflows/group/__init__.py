"""The group level: `level` gathers the cohort, and `driver` takes each analysis through."""
