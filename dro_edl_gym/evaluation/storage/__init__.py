"""Writes, resumes and reads run folders. docs/reference/files.md describes their format."""
