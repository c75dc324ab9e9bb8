"""Quality control: judging a scan by itself, and beside its cohort."""
