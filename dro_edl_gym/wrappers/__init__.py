"""Gymnasium wrappers: the shield, and the feature vector for learned policies."""
