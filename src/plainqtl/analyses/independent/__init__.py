"""Each eGene's conditionally independent signals."""
