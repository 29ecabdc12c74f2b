"""The onboard software. It knows the nominal vehicle and what its sensors say, and nothing else."""
