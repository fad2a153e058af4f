"""Training IPPO and MAPPO with Stable-Baselines3. `run.train` is the way in."""
