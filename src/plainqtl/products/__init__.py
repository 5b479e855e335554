"""x′U and x′Λx for a block of variants, sparse or dense."""
