"""What the parts of the benchmark share: servers, load, links, figures and plots."""
