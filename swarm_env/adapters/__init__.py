"""The fast, batched environment behind the interfaces of training libraries.

| Module | Gives |
|---|---|
| `gymnasium` | `EncircleVectorEnv`, which `gymnasium.make_vec` makes |
| `sb3` | `DroneVecEnv` and `SkipInactive`, for Stable-Baselines3 |
| `torchrl` | `EncircleTorchEnv`, a batched TorchRL environment |
| `benchmarl` | `EncircleTask` |

Only importing one of these modules imports its library.
"""
