"""Safety metrics for any policy, here a random one: python examples/measure_policy.py"""

import gymnasium as gym

from dro_edl_gym import SafetyMetrics

env = SafetyMetrics(gym.make("DroEdl-Confident-v0", sensors=False))
env.action_space.seed(0)

for seed in range(5):
    obs, info = env.reset(seed=seed)
    terminated = truncated = False
    while not (terminated or truncated):
        action = env.action_space.sample()  # Your policy goes here.
        obs, reward, terminated, truncated, info = env.step(action)
    metrics = info["metrics"]
    print(
        f"seed {seed}: {info['outcome']}, least gap {metrics['min_gap']:.2f} m, "
        f"cost {metrics['tracking_cost']:.0f}"
    )
env.close()
