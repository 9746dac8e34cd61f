"""The methods that end at an optimum, about which there are error bars."""
