"""Overflow in Jackson networks.

overflow  The question, and the choice of a method for it.
samplers  Splitting and time reversal, and a trial of what each would cost.
_walk     Their compiled chains.
"""
