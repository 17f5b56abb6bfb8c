"""What one scan shows without a network: the ground, clusters of returns, and free space.

Positions in the ground plane are complex numbers x + iy.
"""
