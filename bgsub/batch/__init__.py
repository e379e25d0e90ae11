"""Many runs: batches of config files, and sweeps over settings."""
