"""OMORA with the semidefinite relaxation that the paper uses for the association."""
