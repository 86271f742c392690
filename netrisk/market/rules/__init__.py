"""The compiled rules. Each function reads and writes one ``Game``.

_records    Names every array and field.
_draws      Draws each source's hazards, and turns them into values.
_losses     Turns the values into occurrences: claims by band, and events by company.
_period     Plays a period, and a whole path. Start here.
_treaties   What a company's treaties make of one occurrence.
_spirals    Passes that on through the reinsurers' own treaties.
_failure    Who bears a shortfall, who fails, and what that changes.
_estates    The rule "estate": pools, the clearing of the year's debts, and renewal.
_reactions  Support, fire sales and users' own reactions.
_steps      Lets Python take one step at a time.
"""
