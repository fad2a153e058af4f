"""The policies that ship with swarm-env. Make them by name, with `swarm_env.make_policy`."""
