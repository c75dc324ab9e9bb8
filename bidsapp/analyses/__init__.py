"""The group analyses, a package each. docs/architecture.md says how to add one."""
