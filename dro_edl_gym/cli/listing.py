"""`dro-edl list`."""

from dro_edl_gym.cli.terminal import print_names
from dro_edl_gym.env.registration import ENVIRONMENTS
from dro_edl_gym.plugins import catalogue


def list_names() -> None:
    """Name the environments and the controllers."""
    print_names("Environments (-e ID,key=value,...)", ENVIRONMENTS)
    print_names("Controllers (-c NAME,key=value,...)", catalogue())
    print("Your own controller: -c file.py:Class, package.module:Class, policy.zip or policy.onnx")
