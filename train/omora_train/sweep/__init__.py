"""`omora sweep`: agents' figures against a field of the scenario."""
