"""The solver once more, in the array API, for graphics cards; and the choice and check of a card.

Each method here inherits all but its arithmetic on arrays from its compiled twin in `methods/`.
The tests hold the compiled kernels to these plainer statements.
"""
