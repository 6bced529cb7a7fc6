"""What every other package stands on: options, kernels, threads, paths, locks and text."""
