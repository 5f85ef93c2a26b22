"""The steps that both the kernels and the solvers' Python code take, in the form that Python can call."""

from ofdma_agents.solvers.kernels import options, price_search, rounding
from ofdma_gym.kernels.jit import callable_from_python

list_options = callable_from_python(options.list_options)
search = callable_from_python(price_search.search)
share_time = callable_from_python(rounding.share_time)
write_choice = callable_from_python(rounding.write_choice)
