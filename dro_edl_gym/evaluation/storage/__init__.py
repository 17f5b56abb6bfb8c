"""The run folder. docs/long-runs.md describes its format."""
