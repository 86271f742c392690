"""One path, played with PuLP settling it, and its record.

scenario     Shocks over a background.
recording    A sampled path as a scenario, and back.
staging      Puts a scenario's losses into a game.
playback     Plays a game period by period.
recorder     Notes who fails, in which round and because of whom.
estates      What the reactions did, and the rounds of a clearing, under "estate".
cascade      The public record, and ``run_scenario``.
accounts     Its totals by company and by contract.
occurrences  Its shocks, events and unusual draws.
exposure     A played stress as a problem about the shares of drawn covers.
"""
