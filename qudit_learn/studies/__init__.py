"""Many runs, or none: plans, sweeps and the measured advantage."""
