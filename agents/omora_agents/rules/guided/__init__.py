"""The solver of `omora-plus` with four inputs for each device, which a rule or a policy sets."""
