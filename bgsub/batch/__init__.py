"""Many runs from config files, on one machine or a cluster."""
