"""MAPPO with BenchMARL, which needs an environment of its own: pip install . benchmarl"""

from dataclasses import replace

from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

from swarm_env.adapters.benchmarl import EncircleTask

task = EncircleTask("paper-flight", max_cycles=100)
config = replace(ExperimentConfig.get_from_yaml(), max_n_frames=240_000, loggers=["csv"], lr=1e-3, gamma=0.95)
config.on_policy_n_envs_per_worker, config.on_policy_n_minibatch_iters = 60, 4
model = replace(MlpConfig.get_from_yaml(), num_cells=[64, 64])
mappo = replace(MappoConfig.get_from_yaml(), share_param_critic=False)

if __name__ == "__main__":
    Experiment(task, mappo, model, seed=0, config=config).run()
