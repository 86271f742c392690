"""Tails and risk measures of sums of independent terms.

``tail`` and ``measures`` hold the public functions, and ``comparison`` ranks the methods.
``problem`` checks the terms and groups them into lines.
``choice`` picks between the FFT (``netrisk.solvers.fourier``) and sampling, and gets a second opinion.
``routes`` and ``draws`` are the sampler that mixes the routes to a large sum; ``samplers`` reads a
tail, a mean excess or a quantile off its draws.
``conditional`` is the quicker sampler for one big term, and ``published`` the papers' other methods.
Modules with a leading underscore are their compiled kernels.
"""
