"""Tables that people type or export: participants, pedigrees, exclusions and tract profiles."""
