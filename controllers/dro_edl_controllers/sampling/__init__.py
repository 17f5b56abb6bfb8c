"""Controllers that roll out many candidates and score them, with no solver: `idm` and `mppi`."""
