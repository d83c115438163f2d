from jaxboot.inference.exact import *  # noqa: F403
