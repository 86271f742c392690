"""What is modelled, checked on construction. The public names are those of ``netrisk``.

A network       ``network`` and ``building`` are the class. Its parts are ``settings``, ``companies``,
                ``contracts``, ``perils``,
                ``estates``, ``reactions``, ``scenarios`` and ``shocks``. ``draft`` puts them on the graph.
Its rules       ``register`` has those that span parts, with ``programmes``, ``overlaps`` and ``spirals``.
                ``advice`` finds what is allowed but odd, and ``terms`` lists what a model states.
Its forms       ``document`` and ``records`` give plain tables, and ``layers`` a broker's list. ``totals`` and
                ``reconstructed`` are for unknown links, and ``markets`` invents examples.
Loss tables     ``loss_table``, ``loss_records`` and ``dates``.
Laws            ``law`` is the base and ``distributions`` the list, of ``parametric`` and ``composite`` ones.
                ``scipy_laws`` adapts scipy's, with ``discrete`` and ``probing``. ``_laws`` is the compiled
                form, with ``pieces`` and ``tabulation``. ``law_tables`` is for files, ``lattice`` and
                ``_t_sums`` for sums, and ``counts`` for numbers of claims.
Other problems  ``portfolio``, ``processes``, ``jackson``, ``fluid``, ``routing`` and ``bridges``.
Shared          ``checks``, ``errors``, and the ``seam`` through which a method reaches an upper floor.
"""
