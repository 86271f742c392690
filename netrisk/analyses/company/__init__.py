"""One company's year, its capital and its reinsurance. Each reads the years of ``simulation.years``.

=======================  =================================================================================
year                     ``loss_distribution``
year_study               Which run answers a question; ``year_listing`` plays a lone year table instead
year_laws                One law's mean, tail measures and capital
year_parts               Their allocation to lines, perils, asset classes and reinsurers
year_treaties            Each treaty's means and chances
year_pairs               The same years in several worlds, for the three below and for ``design``
programmes               ``compare_programmes``
panel                    ``panel_risk``
treaty_values            ``value_treaties``
design                   ``design_programme``; ``design_search`` and ``_offers`` find the shares
cessions                 ``expected_ceded``, which needs no sample
=======================  =================================================================================
"""
