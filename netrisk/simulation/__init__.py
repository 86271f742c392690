"""The one sample behind every answer about a network.

A path is held as the key of its batch and its number in it, and is played again whenever something is
asked of it. An analysis says what to read off each path, and sums that up.

===========  =========================================================================================
sample       ``Sample``, as users see it. ``analyses/simulate.py`` draws one
quantities   The names that ``Sample.values`` takes, as readings
estimates    A probability, a mean and a tail measure of a user's own array, with their warnings
frames       A sample as a DataFrame, and in a Parquet or CSV file
readings     ``Reading``: what to write down of each path, in which worlds, and which paths to keep
paths        ``Player`` draws and plays a batch; ``Reader`` does so for the engine; ``Paths`` replays a run
_playing     The kernel under all of these
aims         The mixture for a failure, the climb to a tail, and a mixture carried to another network
years        One company's years, in strata by their largest draw
year_plans   The mixture and the strata for those years
year_lone    Those for a long run on a lone source
year_sketch  Those for one insurer in a large market
===========  =========================================================================================
"""
