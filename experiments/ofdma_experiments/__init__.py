"""What is run: training, the benchmark, the paper's figures and the command line."""
