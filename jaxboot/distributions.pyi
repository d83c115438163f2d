from jaxboot.models.distributions import *  # noqa: F403
