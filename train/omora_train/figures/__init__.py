"""The paper's Figs. 2 to 5, and cost against delay: measured, drawn and saved."""
