"""Each gives a row that is not driven to its end."""

from dro_edl_controllers import InapplicableError


class Raises:
    needs_sensors = False

    def act(self, obs):
        raise ValueError('β is "odd", here')


class Declines:
    needs_sensors = False

    def act(self, obs):
        raise InapplicableError("=α is too small")
