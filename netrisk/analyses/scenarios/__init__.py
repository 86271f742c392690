"""What the analyses, the plots and the report share about scenarios.

given  The ways of naming scenarios: in the model, in a file, or in code.
story  A cascade as its shocks, the flow of their money, and each company's fate.
"""
