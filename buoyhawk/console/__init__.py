"""The operator's console: the live page of `watch`, and the commands of that page and of `tell`."""
