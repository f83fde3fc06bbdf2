"""Plumbing that knows nothing of the model: errors, files, plugins, progress, seeds, threads."""
