"""The ground truth of an episode: the scene, its route, the actors' trajectories and geometry."""
