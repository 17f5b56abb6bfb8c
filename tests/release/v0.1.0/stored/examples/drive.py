"""Drive one episode with the paper's controller: python examples/drive.py"""

import gymnasium as gym

import dro_edl_gym

# The MPC reads the obstacle estimates, so the raw camera and LiDAR need not be rendered each step.
env = gym.make("DroEdl-Confident-v0", sensors=False)
controller = dro_edl_gym.make_controller("dro-edl-mpc", env, eta=0.9)

obs, info = env.reset(seed=0)
controller.reset()
terminated = truncated = False
while not (terminated or truncated):
    obs, reward, terminated, truncated, info = env.step(controller.act(obs))
env.close()

print(f"{info['outcome']} at x = {dro_edl_gym.Observation(obs).ego.x:.0f} m")
