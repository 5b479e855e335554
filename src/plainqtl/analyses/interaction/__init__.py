"""Whether a variant's effect depends on a variable, such as age or a cell type's share."""
