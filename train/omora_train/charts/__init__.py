"""`omora plot`: figures for a paper, from result files and from training runs."""
